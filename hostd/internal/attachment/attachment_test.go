package attachment

import (
	"context"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"volur/bpf"
	"volur/hostd/internal/hosts"
	"volur/internal/testkit/sandbox"
)

func TestMain(m *testing.M) { sandbox.Main(m.Run) }

// An attachment is which programs an interface has, and how.
type attachment struct {
	bpf.Attachment
	usesClsact bool
}

var onTCX = attachment{Attachment: bpf.Attachment{HasIngress: true, HasEgress: true}}

// shell runs a script as a user would, and returns its output.
func shell(t *testing.T, script string) string {
	t.Helper()
	output, err := exec.Command("sh", "-ec", script).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v: %s", script, err, output)
	}
	return string(output)
}

// twoHosts makes the veths a and b, and returns a Config for a host on each.
func twoHosts(t *testing.T) Config {
	sandbox.Require(t, "tc")
	shell(t, "for host in a b; do ip link add name $host up type veth peer ${host}0; done")
	t.Cleanup(func() { shell(t, "ip link del a0; ip link del b0") })
	return Config{
		Hosts:    []*hosts.Host{{Name: "a", Interface: "a"}, {Name: "b", Interface: "b"}},
		Programs: bpf.HostOptions{Connections: 8},
	}
}

// start attaches the programs, and keeps them attached until stop is called or the test ends.
func start(t *testing.T, config Config) (k *Keeper, stop func()) {
	t.Helper()
	k, err := Attach(config)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { k.Run(ctx) })
	stop = func() {
		cancel()
		running.Wait()
		_ = k.Close()
	}
	t.Cleanup(stop)
	return k, stop
}

func attachmentOf(t *testing.T, name string) attachment {
	t.Helper()
	device, err := netlink.LinkByName(name)
	if err != nil {
		t.Fatal(err)
	}
	_, usesClsact := bpf.InspectEgress(device)
	return attachment{Attachment: bpf.Inspect(device), usesClsact: usesClsact}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}

func TestTheProgramsComeBackOutOfTheUsersWay(t *testing.T) {
	onClsact := func(c *Config) { c.Clsact = Required }
	for _, c := range []struct {
		habit       string
		config      func(*Config)
		wereMissing bool
	}{
		{"tc qdisc del dev a clsact", onClsact, true},
		{"tc filter del dev a egress", func(c *Config) { c.Clsact = Preferred }, true},
		{"tc filter add dev a ingress prio 1 u32 match u32 0 0 flowid 1", onClsact, false},
		{"ip link set dev a xdp off", func(c *Config) { c.XDP = Required }, true},
		{"ip link del dev a; ip link add name a up type veth peer name a0", func(*Config) {}, true},
	} {
		t.Run(c.habit, func(t *testing.T) {
			config := twoHosts(t)
			c.config(&config)
			k, _ := start(t, config)
			before := time.Now()

			shell(t, c.habit)
			eventually(t, "the programs are on tcx", func() bool {
				k.LeaveClsact("b") // This changes nothing at a.
				return attachmentOf(t, "a") == onTCX && k.Missing("a") == nil && (k.Repairs() > 0) == c.wereMissing
			})
			eventually(t, "the outage is recorded", func() bool { return k.LackedSince("a", before) == c.wereMissing })
			if k.LackedSince("b", before) || strings.Contains(shell(t, "ip link show dev a"), "xdp") {
				t.Errorf("b lacked its programs, or a still has XDP")
			}
		})
	}
}

func TestLeavingClsactFreesThePlaceOfTheIngressQdiscEvenOverARestart(t *testing.T) {
	config := twoHosts(t)
	config.Clsact = Preferred
	k, stop := start(t, config)
	shell(t, "tc filter add dev b egress u32 match u32 0 0 flowid 1")
	k.LeaveClsact("a")
	k.LeaveClsact("b")
	stop()

	start(t, config)
	shell(t, "tc qdisc add dev a ingress")
	if attachmentOf(t, "a") != onTCX || attachmentOf(t, "b") != onTCX {
		t.Errorf("got %+v and %+v", attachmentOf(t, "a"), attachmentOf(t, "b"))
	}
	if filters := shell(t, "tc filter show dev b egress"); !strings.Contains(filters, "u32") {
		t.Errorf("the user's filter is gone: %s", filters)
	}
}

func TestARestartFindsTheMapsThroughAnyHost(t *testing.T) {
	config := twoHosts(t)
	config.Clsact = Required
	k, stop := start(t, config)
	if err := k.Programs.Aliases.Put(bpf.Tuple{}, bpf.Alias{}); err != nil {
		t.Fatal(err)
	}
	stop()

	shell(t, "tc qdisc del dev a clsact; tc qdisc add dev a ingress")
	k, _ = start(t, config)
	if !k.Programs.Aliases.Has(bpf.Tuple{}) || attachmentOf(t, "a") != onTCX {
		t.Errorf("the maps are new, or a has %+v", attachmentOf(t, "a"))
	}
}

func TestAnIngressQdiscNeverGetsTheEgressProgram(t *testing.T) {
	config := twoHosts(t)
	config.Clsact = Required
	shell(t, "tc qdisc add dev a ingress")

	_, err := Attach(config)
	if err == nil || !strings.Contains(err.Error(), "an ingress qdisc is in the way") {
		t.Errorf("got %v", err)
	}
	if left := shell(t, "tc filter show dev a ingress; tc qdisc show dev b ingress"); left != "" {
		t.Errorf("left behind: %s", left)
	}
}

func TestAnInterfaceWithoutNativeXDPGetsTCUnlessXDPIsRequired(t *testing.T) {
	config := twoHosts(t)
	shell(t, "ip link add name m link a up type macvlan; ip tuntap add native mode tap")
	t.Cleanup(func() { shell(t, "ip link del native") })
	config.Hosts = []*hosts.Host{{Name: "m", Interface: "m"}, {Name: "native", Interface: "native"}}

	for _, c := range []struct {
		use  Use
		want string
	}{{Preferred, "native"}, {Required, "m@a native"}} {
		config.XDP = c.use
		_, stop := start(t, config)
		got := strings.Fields(shell(t, "ip -o link | grep xdp | cut -d: -f2"))
		if strings.Join(got, " ") != c.want || attachmentOf(t, "m") != onTCX {
			t.Errorf("XDP is on %q, want %q; m has %+v", got, c.want, attachmentOf(t, "m"))
		}
		stop()
	}
}

func TestAHostWhoseInterfaceIsGoneSaysSoButARenamedOneGoesOn(t *testing.T) {
	k, _ := start(t, twoHosts(t))
	shell(t, "ip link set dev b down; ip link set dev b name c; ip link del dev a")
	eventually(t, "a is known to lack the programs", func() bool { return k.Missing("a") != nil })
	k.check(k.byName["b"], false)
	if !strings.Contains(k.Missing("a").Error(), "interface a is gone") || k.Missing("b") != nil {
		t.Errorf("got %v and %v", k.Missing("a"), k.Missing("b"))
	}
	shell(t, "ip link add name a type veth peer name a0")
}
