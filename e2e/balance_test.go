package e2e

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"volur/internal/testkit/sandbox"
	"volur/testbed"
)

func runExample(t *testing.T, script string, args ...string) string {
	sandbox.Require(t, "python3", "iperf3", "tshark")
	t.Cleanup(func() { downAll(t) })
	cmd := command(t, "../examples/balancing/"+script, args...)
	cmd.Env = append(os.Environ(), "VOLUR="+binary, "PYTHONDONTWRITEBYTECODE=1")
	r := finish(t, cmd)
	if r.status != 0 {
		t.Fatalf("%+v", r)
	}
	return r.out
}

func TestFourLongFlowsTakeFourSpines(t *testing.T) {
	for _, balance := range []string{"volur", "conga"} {
		t.Run(balance, func(t *testing.T) {
			contains(t, runExample(t, "four_flows.py", balance), "Each flow has a spine of its own")
		})
	}
}

func TestEveryFlowletTakesThePathThatItsHostRecords(t *testing.T) {
	contains(t, runExample(t, "flowlet_paths.py", "volur", "2"), "\n0 connections had a packet on another path")
}

// A signallingBuffer tells of its first write.
type signallingBuffer struct {
	bytes []byte
	begun chan struct{}
}

func (b *signallingBuffer) Write(data []byte) (int, error) {
	if b.bytes == nil {
		close(b.begun)
	}
	b.bytes = append(b.bytes, data...)
	return len(data), nil
}

// startCapture returns what ends the capture, and then has tshark print some fields of the frames that a filter picks.
func startCapture(t *testing.T, lab *testbed.Lab, a, b string) func(filter string, fields ...string) []string {
	ctx, stop := context.WithCancel(t.Context())
	buffer := &signallingBuffer{begun: make(chan struct{})}
	ended := make(chan error, 1)
	path := filepath.Join(t.TempDir(), "frames.pcapng")
	go func() {
		_, err := lab.Capture(ctx, a, b, buffer)
		ended <- err
		close(ended)
	}()
	select {
	case <-buffer.begun:
	case err := <-ended:
		t.Fatal(err)
	}
	return func(filter string, fields ...string) []string {
		t.Helper()
		stop()
		must(t, <-ended)
		must(t, os.WriteFile(path, buffer.bytes, 0o600))
		return dissect(t, path, filter, fields...)
	}
}

func dissect(t *testing.T, path, filter string, fields ...string) []string {
	t.Helper()
	args := []string{"-X", "lua_script:../wireshark/volur.lua", "-o", "tcp.check_checksum:TRUE", "-o", "ip.check_checksum:TRUE", "-r", path, "-Y", filter, "-T", "fields", "-E", "separator=/s"}
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	r := finish(t, command(t, "tshark", args...))
	if r.status != 0 || strings.Contains(r.log, "Lua") {
		t.Fatalf("%+v", r)
	}
	return slices.Compact(slices.Sorted(strings.Lines(r.out)))
}

func expectLines(t *testing.T, got []string, want ...string) {
	t.Helper()
	if strings.Join(got, "") != strings.Join(append(want, ""), "\n") {
		t.Errorf("got %q, want %q", got, want)
	}
}

// exchange has bytes go both ways until both ends balance.
func exchange(t *testing.T, client, server net.Conn) {
	eventually(t, "both ends balance", func() bool {
		for _, ends := range [][2]net.Conn{{client, server}, {server, client}} {
			_, err := ends[0].Write(make([]byte, 5000))
			must(t, err)
			_, err = io.ReadFull(ends[1], make([]byte, 5000))
			must(t, err)
		}
		flow := lastFlow(t)
		return flow.WirePort != flow.SrcPort && flow.ReverseWirePort != flow.SrcPort
	})
}

func TestTheDissectorReadsTagsHintsQueriesAndStandIns(t *testing.T) {
	for name, ipv6 := range map[string]bool{"--host-ingress tc": false, "--host-ingress xdp --wire veth": true} {
		t.Run(name, func(t *testing.T) {
			up(t, "leafspine:2,2,2 --scale 20 --balance volur --metric-bits 5 --metric-age 1s --without-hostd h2 "+name, "tshark")
			lab := openLab(t)
			volur(t, "fault add link leaf1 spine1 --down")
			must(t, lab.Converge(t.Context()))
			uplink := startCapture(t, lab, "leaf1", "spine2")
			toH1 := startCapture(t, lab, "leaf1", "h1")
			toH2 := startCapture(t, lab, "leaf1", "h2")
			client, server := connect(t, lab, "h1", "h3", ipv6)
			exchange(t, client, server)
			flow := lastFlow(t)
			transfer(t, "h2", "h4", ipv6, 100_000)
			transfer(t, "h4", "h2", ipv6, 100_000)

			expectLines(t, uplink("tcp", "volur.tag.bits", "volur.tag.path", "tcp.checksum.status"), "5 1 1")
			expectLines(t, uplink("tcp && frame.len >= 1514", "frame.len"), "1514")
			expectLines(t, uplink("volur.port", "volur.port", "volur.stand_in"), slices.Compact(slices.Sorted(slices.Values(
				[]string{fmt.Sprint(flow.SrcPort, flow.WirePort), fmt.Sprint(flow.SrcPort, flow.ReverseWirePort)})))...)
			expectLines(t, toH1("volur.query.rack", "ip.dst", "ip.checksum.status", "volur.query.rack", "volur.query.subscribes"), "10.0.1.1 1 2 1")
			expectLines(t, toH1("volur.hint.rack", "volur.hint.rack", "volur.hint.best", "volur.hint.other", "volur.hint.ties"), "2 1 1 0x0002")
			expectLines(t, toH1("(tcp && volur.hint.rack) || icmp || _ws.lua.error", "tcp.srcport"), fmt.Sprint(flow.DstPort))
			expectLines(t, toH2("tcp || volur || udp", "eth.src", "tcp.urgent_pointer"), "02:00:0a:00:01:01 0", "02:00:0a:00:01:03 0")
		})
	}
}

func TestABalancedConnectionOutlivesBlackHolesAndHostd(t *testing.T) {
	up(t, "fattree:4 --scale 20 --congestion dctcp --balance volur")
	lab := openLab(t)
	client, server := connect(t, lab, "h1", "h16", false)
	exchange(t, client, server)
	s := startStream(t, client, server)
	for _, direction := range []func(testbed.Flow) [2]string{
		func(f testbed.Flow) [2]string { return [2]string{f.Hops[1].Switch, f.Hops[2].Switch} },
		func(f testbed.Flow) [2]string { return [2]string{f.ReverseHops[1].Switch, f.ReverseHops[2].Switch} },
	} {
		s.flows()
		link := direction(lastFlow(t))
		volur(t, "fault add link --blackhole --one-way", link[0], link[1])
		s.flows()
		volur(t, "fault clear")
	}
	volur(t, "restart hostd")
	s.flows()
	volur(t, "reroute h1 h16 --via core3")
	s.flows()
	if reportOfH1(t).Flows[0].Spares == 0 {
		t.Error("a connection that the operator has moved gets no spares")
	}
}

// chatter sends a burst at a time, so that each is a flowlet.
func chatter(t *testing.T, lab *testbed.Lab, src, dst string) {
	client, server := connect(t, lab, src, dst, false)
	go func() { _, _ = io.Copy(io.Discard, server) }()
	go func() {
		for err := error(nil); err == nil; time.Sleep(30 * time.Millisecond) {
			_, err = client.Write(make([]byte, 20_000))
		}
	}()
}

func TestAFaultIsLocalisedAndAvoidedWhileFlowletsMove(t *testing.T) {
	up(t, "leafspine:3,3,2 --scale 20 --congestion dctcp --balance letflow")
	lab := openLab(t)
	for _, pair := range [][2]string{{"h1", "h3"}, {"h2", "h5"}, {"h4", "h6"}} {
		chatter(t, lab, pair[0], pair[1])
	}
	volur(t, "fault add link leaf1 spine2 --loss 10%")
	awaitSuspect(t, "link", "leaf1", "spine2")
	eventually(t, "twenty changes of path in a row keep off it", func() bool {
		legs := lastFlow(t).Legs
		return len(legs) > 20 && !slices.ContainsFunc(legs[len(legs)-20:], func(leg testbed.Leg) bool { return strings.Contains(leg.Path, "spine2") })
	})
}

func TestUnderCONGAPathsAreMarkedUnpredictable(t *testing.T) {
	up(t, "leafspine:2,2,2 --scale 20 --balance conga")
	transfer(t, "h1", "h3", false, 100_000)
	for _, line := range []string{"inspect", "predict h1 h3 --sport 1 --dport 2", "paths h1 h3", "flows h1"} {
		contains(t, volur(t, line), "unpredictable")
	}
	contains(t, volur(t, "predict h1 h3 --sport 1 --dport 2 --json"), `"unpredictable": true`, "leaf1 runs CONGA")
	eventually(t, "the service's counts are marked", func() bool { return strings.Contains(volur(t, "flows"), "leaf1,(unpredictable)") })
	for _, line := range []string{"steer h1 h3 --via spine1 --dport 2", "reroute h1 h3"} {
		if r := try(t, line); r.status != 1 || !strings.Contains(r.log, "unpredictable") {
			t.Errorf("%s: %+v", line, r)
		}
	}
	if within := volur(t, "predict h1 h2 --sport 1 --dport 2"); strings.Contains(within, "unpredictable") {
		t.Errorf("within a rack: %s", within)
	}
}

func TestScalingKeepsTCPsTimeoutAboveAMillisecondOfTheModel(t *testing.T) {
	up(t, "leafspine:2,2,1 --scale 500 --balance wcmp")
	client, _ := connect(t, openLab(t), "h1", "h2", false)
	if info, err := tcpInfo(client); err != nil || info.Rto < 500_000 {
		t.Errorf("got %+v, %v", info, err)
	}
}
