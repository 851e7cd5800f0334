package e2e

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"volur/internal/machine/netns"
	"volur/internal/testkit/sandbox"
)

func machineOf(lab inspection, sw string) string {
	return lab.Switches[slices.IndexFunc(lab.Switches, func(s struct{ Name, Machine string }) bool { return s.Name == sw })].Machine
}

// background runs a command on a host until the function that it returns is called.
func background(t *testing.T, host, line string) (stop func()) {
	cmd := command(t, binary, append([]string{"exec", host, "--"}, strings.Fields(line)...)...)
	must(t, cmd.Start())
	stop = func() { _, _ = cmd.Process.Kill(), cmd.Wait() }
	t.Cleanup(stop)
	return stop
}

// decodeUnderlay has tshark say what protocols an echo request has on the bridge.
func decodeUnderlay(t *testing.T, src, dst string) string {
	stop := background(t, src, "ping -i 0.05 -c 600 -s 777 "+dst)
	defer stop()
	file := filepath.Join(t.TempDir(), "underlay.pcap")
	script(t, "tcpdump -Z root -i m1 -c 1 -w "+file+" 'len > 850 and len < 880 and not tcp'")
	return finish(t, command(t, "tshark", "-r", file, "-T", "fields", "-e", "frame.protocols", "-e", "_ws.expert")).out
}

func TestThreeMachinesCarryThePapersTopology(t *testing.T) {
	f := newFleet(t, 3)
	raised := try(t, "up paper --scale 20 --congestion dctcp --json --machines "+f.list())
	if raised.status != 0 || !strings.Contains(raised.log, "links have an MTU of 1458") {
		t.Fatalf("got %+v", raised)
	}
	lab := decode[inspection](t, raised.out)
	random := rand.New(rand.NewPCG(7, 0))
	if lab.State != "running" || lab.Hosts[0].Machine == lab.Hosts[47].Machine {
		t.Fatalf("got %+v", lab)
	}
	first := f.hostOn(lab, "m1")
	other := f.hostOn(lab, "m2")
	doomed := f.hostOn(lab, "m3")
	if end := iperf(t, first, doomed, "--bytes 2M"); end.Received.Bytes < 1<<20 {
		t.Errorf("got %+v", end)
	}
	checkPredictions(t, f.reachable(lab), random, 100)
	contains(t, decodeUnderlay(t, first, doomed), "ip:gre:eth:ethertype:ip:icmp:data\t\n")

	background(t, other, "iperf3 --server")
	eventually(t, "iperf3 listens", func() bool { return volur(t, "exec "+other+" -- ss -Hltn sport 5201") != "" })
	stop := background(t, first, "iperf3 --time 100 --parallel 16 --client "+other)
	var a, b string
	eventually(t, "a connection crosses a tunnel", func() bool {
		for _, flow := range decode[hostdReport](t, volur(t, "flows --json --open "+first)).Flows {
			a, b = flow.Hops[1].Switch, flow.Hops[2].Switch
			if flow.Sent > 100 && machineOf(lab, a) != machineOf(lab, b) {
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
	if stats(t).Drops["fault"] == 0 || slices.ContainsFunc(decode[inspection](t, volur(t, "inspect --json")).Links, func(l inspectedLink) bool { return !l.Up }) {
		t.Error("the fault has lost nothing, or has not stayed silent")
	}
	volur(t, "fault clear")
	stop()
	checkBooks(t, stats(t))

	f.kill(3)
	eventually(t, "the dead machine's links are down", func() bool {
		r := try(t, "inspect --json")
		contains(t, r.log, "machine m3 is unreachable")
		return slices.ContainsFunc(decode[inspection](t, r.out).Links, func(l inspectedLink) bool { return !l.Up })
	})
	must(t, openLab(t).Converge(t.Context()))
	checkPredictions(t, f.reachable(lab), random, 60)

	if r := try(t, "down"); r.status != 1 || !strings.Contains(r.log, "machine m3 is unreachable") {
		t.Errorf("got %+v", r)
	}
	f.checkClean(1, 2)
	f.boot(3)
	volur(t, "down")
	checkNoRecord(t)
}

func (f *fleet) hostOn(lab inspection, machine string) string {
	return lab.Hosts[slices.IndexFunc(lab.Hosts, func(h inspectedHost) bool { return h.Machine == machine })].Name
}

func TestEachNodeCanHaveAMachineWithGREInUDP(t *testing.T) {
	f := newFleet(t, 4)
	for n := 1; n <= 4; n++ {
		f.script(fmt.Sprintf("ip link set m%d mtu 1600", n))
		f.on(n, "ip link set nic mtu 1600")
	}
	raised := try(t, "up "+tiny+" --json --encapsulation udp --machines "+f.list("nodes: [a]", "nodes: [s1]", "nodes: [s2]", "nodes: [b]"))
	if raised.status != 0 || strings.Contains(raised.log, "MTU of") {
		t.Fatalf("got %+v", raised)
	}
	lab := decode[inspection](t, raised.out)
	volur(t, "exec a -- ping -c 1 -M do -s 1472 b")
	checkPredictions(t, f.reachable(lab), rand.New(rand.NewPCG(8, 0)), 8)
	contains(t, decodeUnderlay(t, "a", "b"), "ip:udp:gre:eth:ethertype:ip:icmp:data\t\n")
	if r := try(t, "exec b -- sh -c", "hostname; exit 7"); r.status != 7 || r.out != "b\n" {
		t.Errorf("got %+v", r)
	}

	// A cut cable between two living machines takes a link down for all, and mending it brings it back.
	for _, state := range []string{"on", "off"} {
		f.script("for m in m2 m3; do bridge link set dev $m isolated " + state + "; done")
		eventually(t, "the link follows", func() bool { return decode[inspection](t, volur(t, "inspect --json")).Links[1].Up == (state == "off") })
	}
	if end := iperf(t, "a", "b", "--bytes 1M"); end.Received.Bytes == 0 {
		t.Errorf("got %+v", end)
	}
	volur(t, "down")
	f.checkClean(1, 2, 3, 4)
	checkNoRecord(t)
}

func TestAnExperimentRunsAcrossMachines(t *testing.T) {
	f, out := newFleet(t, 2), filepath.Join(t.TempDir(), "results")
	experiment := writeFile(t, "e.yaml", `{version: 1, topology: "fattree:4", lab: {scale: 100, congestion: dctcp}, duration: 8s, drain: 1s,
workload: {sizes: websearch, shrink: 30, load: 30%}, faults: [{at: 1s, link: [agg1, core1], loss: 30%}], expect: [recall = 1, load > 0.1]}`)
	volur(t, fmt.Sprintf("run %s --out %s --machines %s", experiment, out, f.list()))
	f.checkClean(1, 2)
	checkNoRecord(t)
}

func TestBadTunnelPacketsAreCountedAndSSHLives(t *testing.T) {
	f := newFleet(t, 2)
	volur(t, "up "+tiny+" --machines "+f.list())
	send := func(packets ...string) error {
		conn, err := net.Dial("ip4:47", addressOf(1))
		for i := 0; i < len(packets) && err == nil; i++ {
			_, err = conn.Write([]byte(packets[i]))
		}
		if err != nil {
			return err
		}
		return conn.Close()
	}
	wrongKey := "\x20\x00\x65\x58\x00\xff\xff\xff" + strings.Repeat("x", 60)
	must(t, send(wrongKey))
	peer, err := os.Open(fmt.Sprintf("/proc/%d/ns/net", f.inits[2].Process.Pid))
	must(t, err)
	defer peer.Close()
	must(t, netns.DoIn(peer, func() error { return send(wrongKey, wrongKey[:2], wrongKey[:6], wrongKey[:12]) }))
	eventually(t, "all are counted", func() bool {
		drops := stats(t).Drops
		return drops["foreign"] == 1 && drops["wrong_key"] == 1 && drops["bad_tunnel"] == 3
	})
	volur(t, "exec a -- ping -c 1 b")
	checkBooks(t, stats(t))
	if r := try(t, "up "+tiny+" --machines "+f.list()); r.status != 2 || !strings.Contains(r.log, "exists already") {
		t.Errorf("got %+v", r)
	}
}

func TestMachinesThatWillNotDoAreNamedAndNothingIsLeft(t *testing.T) {
	f := newFleet(t, 2)
	for _, c := range []struct{ spoil, mend, settings, want string }{
		{"ip link set m2 mtu 1300", "ip link set m2 mtu 1500", "", "is too small for tunnels: raise it to 1322"},
		{"bridge link set dev m1 isolated on; bridge link set dev m2 isolated on", "bridge link set dev m1 isolated off", "", "no GRE gets from m2 to m1"},
		{`cp known_hosts kept; echo "198.51.100.* $(cat user.pub)" > known_hosts`, "mv kept known_hosts", "", "machine m2 is unreachable: its host key has changed"},
		{"mv known_hosts kept", "mv kept known_hosts", "", "its host key is not known"},
		{"mv user kept", "mv kept user", "", "add your key to the agent"},
		{"true", "true", "address: 198.51.100.9", "machine m1: its interface for tunnels lacks the address 198.51.100.9"},
	} {
		f.script(c.spoil)
		if r := try(t, "up "+tiny+" --machines "+f.list(c.settings)); r.status == 0 || !strings.Contains(r.log, c.want) {
			t.Fatalf("after %s: %+v", c.spoil, r)
		}
		f.checkClean(1, 2)
		checkNoRecord(t)
		f.script(c.mend)
	}

	// One machine's daemons fail to start, when the other's are up or waiting for them.
	taken, err := os.Open(fmt.Sprintf("/proc/%d/ns/net", f.inits[2].Process.Pid))
	must(t, err)
	defer taken.Close()
	var squatter net.Listener
	must(t, netns.DoIn(taken, func() (err error) { squatter, err = net.Listen("tcp4", ":7401"); return err }))
	defer squatter.Close()
	if r := try(t, "up "+tiny+" --machines "+f.list()); r.status != 1 || !strings.Contains(r.log, "machine m2: hostd did not start") {
		t.Errorf("got %+v", r)
	}
	f.checkClean(1, 2)
	checkNoRecord(t)
}

func TestALabBorrowsANICAndGivesItBack(t *testing.T) {
	topology := writeFile(t, "nic.yaml", `{version: 1, name: nic, switches: [s1, s2], hosts: [a, b], links: [[a, s1], {endpoints: [s1, s2], interfaces: {s1: left, s2: right}}, [s2, b]]}`)
	sandbox.Require(t, "ip")
	if r := try(t, "up "+topology); r.status != 2 || !strings.Contains(r.log, "left") {
		t.Fatalf("got %+v", r)
	}
	script(t, "ip link add left up type veth peer right; ip link set right up")
	t.Cleanup(func() { script(t, "ip link del left") })
	up(t, topology)
	transfer(t, "a", "b", false, 1<<20)
	if modes := decode[inspection](t, volur(t, "inspect --json")).Modes; modes["native"] != 4 {
		t.Errorf("the interfaces are %v", modes)
	}
}
