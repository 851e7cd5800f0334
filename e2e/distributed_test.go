package e2e

import (
	"fmt"
	"math/rand/v2"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"volur/internal/testkit/sandbox"
	"volur/testbed/results"
)

// machineOf returns the machine that runs a switch.
func (lab inspection) machineOf(name string) string {
	i := slices.IndexFunc(lab.Switches, func(sw struct{ Name, Machine string }) bool { return sw.Name == name })
	return lab.Switches[i].Machine
}

// firstHostOn returns the name of the first host that a machine runs.
func (lab inspection) firstHostOn(machine string) string {
	i := slices.IndexFunc(lab.Hosts, func(host inspectedHost) bool { return host.Machine == machine })
	return lab.Hosts[i].Name
}

// underlayProtocols captures a ping between two hosts on the link to machine m1. It returns the protocols that
// tshark finds in the packet, then a tab, and then any of tshark's warnings.
func underlayProtocols(t *testing.T, src, dst string) string {
	// The ping is picked out by its unusual size.
	stop := background(t, src, "ping -i 0.05 -c 600 -s 777 "+dst)
	defer stop()
	file := filepath.Join(t.TempDir(), "underlay.pcap")
	script(t, "tcpdump -Z root -i m1 -c 1 -w "+file+" 'len > 850 and len < 880 and not tcp'")
	return finish(t, command(t, "tshark", "-r", file, "-T", "fields", "-e", "frame.protocols", "-e", "_ws.expert")).out
}

func TestThreeMachinesCarryThePapersTopology(t *testing.T) {
	f := newFleet(t, 3)
	r := try(t, "up paper --scale 20 --congestion dctcp --json --machines "+f.machinesFile())
	if r.status != 0 || !strings.Contains(r.log, "links have an MTU of 1458") {
		t.Fatalf("got %+v", r)
	}
	lab := decode[inspection](t, r.out)
	if lab.State != "running" || lab.Hosts[0].Machine == lab.Hosts[47].Machine {
		t.Fatalf("got %+v", lab)
	}

	// Traffic crosses machines in GRE, on the predicted paths.
	onM1 := lab.firstHostOn("m1")
	onM3 := lab.firstHostOn("m3")
	if end := iperf(t, onM1, onM3, "--bytes 2M --window 128K"); end.Received.Bytes < 1<<20 {
		t.Errorf("got %+v", end)
	}
	random := rand.New(rand.NewPCG(7, 0))
	checkPredictions(t, f.withLiveHosts(lab), random, 100)
	contains(t, underlayProtocols(t, onM1, onM3), "ip:gre:eth:ethertype:ip:icmp:data\t\n")

	checkExecThroughTheLogin(t, onM3)
	checkFaultsAcrossMachines(t, onM1, onM3)
	checkCaptureAndFaultOnATunnel(t, lab, onM1, lab.firstHostOn("m2"))
	checkFramesAccounted(t, stats(t))

	// Each machine restarts its own daemons.
	const findHostd = `grep -la 'host[d].yaml' /proc/[0-9]*/cmdline | cut -d/ -f3`
	killed := strings.TrimSpace(f.on(2, findHostd))
	f.on(2, "kill -KILL "+killed)
	eventually(t, "m2 has a new hostd", func() bool {
		pid := strings.TrimSpace(f.on(2, findHostd))
		return pid != "" && pid != killed
	})

	// The other machines route round one that dies.
	f.kill(3)
	eventually(t, "the dead machine's links are down", func() bool {
		r := try(t, "inspect --json")
		contains(t, r.log, "machine m3 is unreachable")
		return decode[inspection](t, r.out).hasLinkDown()
	})
	must(t, openLab(t).Converge(t.Context()))
	checkPredictions(t, f.withLiveHosts(lab), random, 60)

	// Taking the lab down cleans the live machines, and succeeds once the dead one is back.
	checkFails(t, 1, "machine m3 is unreachable", "down")
	f.checkClean(1, 2)
	f.boot(3)
	volur(t, "down")
	checkNoRecord(t)
}

// checkExecThroughTheLogin checks that tcsh, its start-up file and sudo change nothing that a command gets or prints.
func checkExecThroughTheLogin(t *testing.T, host string) {
	words := []string{"", "a  b", "it's", "!!", "hi!", "two\nlines\n", "\\\n", `$n "$(false)" ~ {a,b} *`, "Þór\xff"}
	r := try(t, "exec "+host+" -- printf", append([]string{`%s\0`}, words...)...)
	if r.status != 0 || r.out != strings.Join(words, "\x00")+"\x00" || r.log != "" {
		t.Errorf("got %#v", r)
	}

	cmd := command(t, binary, "exec", host, "--", "sh", "-c", "cat; echo err >&2; exit 3")
	cmd.Stdin = strings.NewReader("in\x00")
	if r := finish(t, cmd); r != (result{out: "in\x00", log: "err\n", status: 3}) {
		t.Errorf("got %#v", r)
	}

	// The login's umask does not keep the lab's names from a program that drops root.
	contains(t, volur(t, "exec "+host+" -- setpriv --reuid 65534 getent hosts h1"), " h1")
}

// checkCaptureAndFaultOnATunnel finds a link between machines that traffic from src to dst crosses.
// It checks that the link can be captured, and that a silent fault on it is localised.
func checkCaptureAndFaultOnATunnel(t *testing.T, lab inspection, src, dst string) {
	background(t, dst, "iperf3 --server")
	awaitIperfServer(t, dst)
	stop := background(t, src, "iperf3 --time 100 --parallel 16 --client "+dst)
	defer stop()

	var a, b string
	eventually(t, "a connection crosses a tunnel", func() bool {
		for _, flow := range decode[hostdReport](t, volur(t, "flows --json --open "+src)).Flows {
			a, b = flow.Hops[1].Switch, flow.Hops[2].Switch
			if flow.Sent > 100 && lab.machineOf(a) != lab.machineOf(b) {
				return true
			}
		}
		return false
	})

	capture := filepath.Join(t.TempDir(), "link.pcapng")
	volur(t, fmt.Sprintf("capture %s %s --count 20 -w %s", a, b, capture))
	contains(t, finish(t, command(t, "tcpdump", "-nr", capture)).out, ".5201")

	volur(t, fmt.Sprintf("fault add link %s %s --loss 10%%", a, b))
	awaitSuspect(t, "link", a, b)
	if stats(t).Drops["fault"] == 0 {
		t.Error("the fault has dropped nothing")
	}
	if inspectLab(t).hasLinkDown() {
		t.Error("the silent fault has taken a link down")
	}
	volur(t, "fault clear")
}

func TestEachNodeCanHaveAMachineWithGREInUDP(t *testing.T) {
	f := newFleet(t, 4)
	for n := 1; n <= 4; n++ {
		f.script(fmt.Sprintf("ip link set m%d mtu 1600", n))
		f.on(n, "ip link set nic mtu 1600")
	}
	machines := f.machinesFile("nodes: [a]", "nodes: [s1]", "nodes: [s2]", "nodes: [b]")
	r := try(t, "up "+tiny+" --json --encapsulation udp --machines "+machines+hostPortFlag(""))
	if r.status != 0 || strings.Contains(r.log, "MTU of") {
		t.Fatalf("got %+v", r)
	}
	lab := decode[inspection](t, r.out)

	volur(t, "exec a -- ping -c 1 -M do -s 1472 b")
	checkPredictions(t, f.withLiveHosts(lab), rand.New(rand.NewPCG(8, 0)), 8)
	contains(t, underlayProtocols(t, "a", "b"), "ip:udp:gre:eth:ethertype:ip:icmp:data\t\n")
	if r := try(t, "exec b -- sh -c", "hostname; exit 7"); r.status != 7 || r.out != "b\n" {
		t.Errorf("got %+v", r)
	}

	// When two live machines cannot reach each other, the link between them is down until they can again.
	f.script("for m in m2 m3; do bridge link set dev $m isolated on; done")
	eventually(t, "the link from s1 to s2 is down", func() bool { return !inspectLab(t).Links[1].Up })
	f.script("for m in m2 m3; do bridge link set dev $m isolated off; done")
	eventually(t, "the link from s1 to s2 is up", func() bool { return inspectLab(t).Links[1].Up })
	if end := iperf(t, "a", "b", "--bytes 1M"); end.Received.Bytes == 0 {
		t.Errorf("got %+v", end)
	}

	volur(t, "down")
	f.checkClean(1, 2, 3, 4)
	checkNoRecord(t)
}

func TestAnExperimentRunsAcrossMachines(t *testing.T) {
	f := newFleet(t, 2)
	experiment := writeFile(t, "e.yaml", `
version: 1
topology: "fattree:4"
lab: {scale: 100, congestion: dctcp}
duration: 8s
drain: 1s
workload: {sizes: websearch, shrink: 30, load: 30%}
faults: [{at: 1s, link: [agg1, core1], loss: 30%}]
record: {links: ["agg1 core1", "h1 tor1", "h16 tor8"]}
expect: [recall = 1, load > 0.1]`)
	folder := filepath.Join(t.TempDir(), "results")
	volur(t, "run", experiment, "--out", folder, "--machines", f.machinesFile())
	f.checkClean(1, 2)
	checkNoRecord(t)

	// Both machines' links are recorded. So is the workload's goodput.
	all, err := results.ReadSeries(folder, "p01-r001")
	must(t, err)
	carried := slices.DeleteFunc(all, func(s results.Series) bool {
		isPositive := func(v float64) bool { return v > 0 }
		return s.Unit != results.InBitsPerSecond || !slices.ContainsFunc(s.Values, isPositive)
	})
	if len(carried) != 7 {
		t.Errorf("%d series show traffic, want those of six link directions and the workload", len(carried))
	}
}

// sendGREToM1 sends raw GRE packets to machine m1, from the calling thread's namespace.
func sendGREToM1(packets ...string) error {
	conn, err := net.Dial("ip4:47", addressOf(1))
	if err != nil {
		return err
	}
	for _, packet := range packets {
		if _, err := conn.Write([]byte(packet)); err != nil {
			return err
		}
	}
	return conn.Close()
}

func TestBadTunnelPacketsAreCountedAndSSHStillWorks(t *testing.T) {
	f := newFleet(t, 2)
	// These machines are logged in to as root, and have no sudo.
	f.script("sed -i 's/User guest/User root/' ssh_config")
	for n := 1; n <= 2; n++ {
		f.on(n, "sed -i 's|:/root:|:/run:|' /etc/passwd; rm /etc/sudoers")
	}
	volur(t, "up "+tiny+" --machines "+f.machinesFile())

	// The test is no end of a tunnel, so its packet is foreign. From m2, the packet has a wrong key or is truncated.
	wrongKey := "\x20\x00\x65\x58\x00\xff\xff\xff" + strings.Repeat("x", 60)
	must(t, sendGREToM1(wrongKey))
	must(t, f.inNetns(2, func() error { return sendGREToM1(wrongKey, wrongKey[:2], wrongKey[:6], wrongKey[:12]) }))
	eventually(t, "all the packets are counted", func() bool {
		drops := stats(t).Drops
		return drops["foreign"] == 1 && drops["wrong_key"] == 1 && drops["bad_tunnel"] == 3
	})

	volur(t, "exec a -- ping -c 1 b")
	checkFramesAccounted(t, stats(t))
	checkFails(t, 2, "exists already", "up "+tiny+" --machines "+f.machinesFile())
}

func TestUnusableMachinesAreNamedAndNothingIsLeft(t *testing.T) {
	f := newFleet(t, 2)
	for _, c := range []struct {
		// breakage and fix are shell scripts, and setting is for m1 in the file of machines.
		breakage string
		fix      string
		setting  string
		want     string
	}{
		{
			breakage: "ip link set m2 mtu 1300",
			fix:      "ip link set m2 mtu 1500",
			want:     "is too small for tunnels: raise it to 1322",
		},
		{
			breakage: "bridge link set dev m1 isolated on; bridge link set dev m2 isolated on",
			fix:      "bridge link set dev m1 isolated off",
			want:     "no GRE gets from m2 to m1",
		},
		{
			breakage: `cp known_hosts kept; echo "198.51.100.* $(cat user.pub)" > known_hosts`,
			fix:      "mv kept known_hosts",
			want:     "machine m2 is unreachable: its host key has changed",
		},
		{
			breakage: "mv known_hosts kept",
			fix:      "mv kept known_hosts",
			want:     "its host key is not known",
		},
		{
			breakage: "mv user kept",
			fix:      "mv kept user",
			want:     "add your key to the agent",
		},
		{
			setting: "address: 198.51.100.9",
			want:    "machine m1: its interface for tunnels lacks the address 198.51.100.9",
		},
	} {
		f.script(c.breakage)
		r := try(t, "up "+tiny+" --machines "+f.machinesFile(c.setting))
		if r.status == 0 || !strings.Contains(r.log, c.want) {
			t.Fatalf("got %+v, want a failure with %q", r, c.want)
		}
		f.checkClean(1, 2)
		checkNoRecord(t)
		f.script(c.fix)
	}

	for _, c := range []struct{ file, line, want string }{
		{"/etc/sudoers", "guest ALL=(ALL) PASSWD: ALL", "a password is required: log in as root, or allow sudo"},
		{"/run/guest/.cshrc", "exec sh", "its login did not run the command"},
	} {
		f.on(2, fmt.Sprintf("echo '%s' >> %s", c.line, c.file))
		r := try(t, "up "+tiny+" --machines "+f.machinesFile())
		contains(t, r.log, "machine m2: ", c.want)
		f.checkClean(1, 2)
		checkNoRecord(t)
		f.on(2, "sed -i '$d' "+c.file)
	}

	// With hostd's port taken, the daemons of m2 fail to start while those of m1 are up or waiting for them.
	var portHolder net.Listener
	must(t, f.inNetns(2, func() (err error) {
		portHolder, err = net.Listen("tcp4", ":7401")
		return err
	}))
	defer portHolder.Close()
	checkFails(t, 1, "machine m2: hostd did not start", "up "+tiny+" --machines "+f.machinesFile())
	f.checkClean(1, 2)
	checkNoRecord(t)
}

func TestALabBorrowsANICAndGivesItBack(t *testing.T) {
	sandbox.Require(t, "ip")
	topology := writeFile(t, "nic.yaml", `
version: 1
name: nic
switches: [s1, s2]
hosts: [a, b]
links:
  - [a, s1]
  - {endpoints: [s1, s2], interfaces: {s1: left, s2: right}}
  - [s2, b]`)
	checkFails(t, 2, "left", "up "+topology)

	// This cleanup runs after the lab is down, and fails unless the interface is back.
	script(t, "ip link add left up type veth peer right; ip link set right up")
	t.Cleanup(func() { script(t, "ip link del left") })

	up(t, topology+" --host-port xdp")
	transfer(t, "a", "b", overIPv4, 1<<20)
	if modes := inspectLab(t).Modes; modes["native"] != 4 {
		t.Errorf("the interfaces' modes are %v", modes)
	}
}
