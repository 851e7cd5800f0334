package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"volur/internal/machine"
	"volur/internal/testkit/sandbox"
)

// A checkedLab is the part of `volur inspect --json` that is about the link checks.
type checkedLab struct {
	Checks []struct {
		Across, Interface, State string
		LostSizes                []int `json:"lost_sizes"`
	}
	Warnings []string
	Modes    map[string]int
}

func linkChecks(t *testing.T) checkedLab { return decode[checkedLab](t, volur(t, "inspect --json")) }

// cableThroughASwitch makes the interfaces left and right with an MTU of 9000, and a silent bridge between them whose
// ports have another MTU. It returns a topology with jumbo frames that uses them.
func cableThroughASwitch(t *testing.T, bridgeMTU int) (topology string) {
	sandbox.Require(t, "ip", "ping")
	script(t, fmt.Sprintf(`ip netns add between
		ip netns exec between sysctl -qw net.ipv6.conf.default.disable_ipv6=1
		ip -n between link add switch up type bridge mcast_snooping 0
		for side in left right; do
			ip link add $side up mtu 9000 type veth peer $side mtu %d netns between
			ip -n between link set $side up master switch
		done`, bridgeMTU))
	t.Cleanup(func() {
		volur(t, "down --all")
		script(t, "ip link del left; ip link del right; ip netns del between")
	})
	return writeFile(t, "cable.yaml", `
version: 1
defaults: {link: {mtu: 9000}}
switches: [s1, s2]
hosts: [a, b]
links: [[a, s1], {endpoints: [s1, s2], interfaces: {s1: left, s2: right}}, [s2, b]]`)
}

func TestTestFramesCrossAGoodCableAndLeaveNoTrace(t *testing.T) {
	if r := try(t, "up "+cableThroughASwitch(t, 9000)+hostPortFlag("")); r.status != 0 || r.log != "" {
		t.Fatalf("got %+v", r)
	}
	if lab := linkChecks(t); len(lab.Checks) != 1 || lab.Checks[0].State != "passed" {
		t.Errorf("got %+v", lab)
	}
	s := stats(t)
	for _, link := range s.Links {
		if link.From[0] == 's' && link.To[0] == 's' {
			t.Errorf("the cable has counted %+v", link)
		}
	}
	checkFramesAccounted(t, s)
	volur(t, "exec a -- ping -c 1 -M do -s 8972 b")
}

func TestACableThatLosesJumboFramesIsReported(t *testing.T) {
	r := try(t, "up "+cableThroughASwitch(t, 1500)+hostPortFlag(""))
	const warning = "test frames of 2049, 3073, 4097, 8193, 9014 bytes did not cross the cable from s1 to s2 on left"
	contains(t, r.log, warning, "or give the links an MTU of 1500")
	contains(t, volur(t, "stats"), "NOT faithful", warning)
	contains(t, readFile(t, "/run/volur/cable/switchd.log"), warning)

	// Linux agrees about what crosses.
	volur(t, "exec a -- ping -c 1 -M do -s 1472 b")
	if r := try(t, "exec a -- ping -c 1 -W 0.3 -M do -s 2007 b"); r.status == 0 {
		t.Errorf("got %+v", r)
	}
}

func TestTunnelsAreCheckedAndRunOverABridgeInGenericMode(t *testing.T) {
	f := newFleet(t, 2)
	f.on(2, `ip link add br0 up type bridge
		ip link set nic master br0
		ip addr flush dev nic
		ip addr add `+addressOf(2)+`/24 dev br0`)
	f.script("ip neigh flush dev lan")
	r := try(t, "up "+tiny+" --machines "+f.machinesFile()+hostPortFlag(""))
	contains(t, r.log, "machine m2: br0 is a bridge, so it runs in generic mode")

	lab := linkChecks(t)
	if len(lab.Checks) != 2 || lab.Checks[0].State != "passed" || lab.Checks[1].State != "passed" {
		t.Errorf("got %+v", lab)
	}
	volur(t, "exec a -- ping -c 1 -s 1400 b")
	if s := stats(t); s.MachineDrops+s.Drops["bad_tunnel"]+s.Drops["foreign"] > 0 || len(s.Warnings) != 1 {
		t.Errorf("got %+v", s)
	}
}

func TestAMemlockLimitIsNamedWithItsFix(t *testing.T) {
	sandbox.Require(t, "setpriv")
	r := tryScript(t, "ulimit -l 64; setpriv --bounding-set -ipc_lock,-sys_resource --inh-caps -all "+
		binary+" up --host-port xdp "+tiny)
	contains(t, r.log, "memlock limit of 64 KB", "ulimit -l", "LimitMEMLOCK", "CAP_IPC_LOCK")
	checkNothingLeft(t)
}

func TestDoctorDescribesInterfacesAndChangesNothing(t *testing.T) {
	sandbox.Require(t, "ip")
	script(t, `ip netns add nics
		ip netns exec nics sysctl -qw net.ipv6.conf.default.disable_ipv6=1
		ip -n nics -batch - <<END
		link add free up mtu 9000 numrxqueues 4 numtxqueues 4 type veth peer port numrxqueues 4 numtxqueues 4
		link add br0 up type bridge
		link set port up master br0
		addr add 192.0.2.2/24 dev br0
		route add default via 192.0.2.1
END`)
	defer script(t, "ip netns del nics")
	doctor := func(line string) result { return tryScript(t, "ip netns exec nics "+binary+" doctor "+line) }
	settings := func() (all []string) {
		for line := range strings.Lines(tryScript(t, "ip -n nics -d link").out) {
			if strings.Contains(line, "promiscuity") || strings.Contains(line, "xdp") {
				all = append(all, line)
			}
		}
		return all
	}
	before := settings()

	report := decode[struct {
		OK   bool
		NICs []struct {
			Name, Driver string
			MTU          int
			Queues       struct{ Active int }
			DefaultRoute bool `json:"default_route"`
		}
	}](t, doctor("--json free br0").out)
	const want = "{true [{free veth 9000 {4} false} {br0 bridge 1500 {1} true}]}"
	if got := fmt.Sprint(report); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if machine.RequireKernel(machine.Kernel(), 6, 3, "") == nil {
		contains(t, doctor("free").out, "yes, in copy mode")
	}
	contains(t, doctor("br0").out, "br0 is a bridge", "ip link set port nomaster", "default route")
	if r := doctor("port"); r.status != 1 || !strings.Contains(r.out, "port belongs to the bridge br0") {
		t.Errorf("got %+v", r)
	}
	if r := doctor("free missing"); r.status != 2 || r.out != "" || !strings.Contains(r.log, `no interface "missing"`) {
		t.Errorf("got %+v", r)
	}
	if after := settings(); !slices.Equal(before, after) {
		t.Errorf("the interfaces have changed from %q to %q", before, after)
	}
}
