package e2e

import (
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"volur/internal/testkit/sandbox"
	"volur/testbed"
)

// runExample runs a script of examples/balancing, and returns its output.
func runExample(t *testing.T, name string, args ...string) string {
	sandbox.Require(t, "python3", "iperf3", "tshark")
	t.Cleanup(func() { downAll(t) })
	cmd := command(t, "../examples/balancing/"+name, args...)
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

// exchangeUntilBalanced sends bytes back and forth on h1's newest connection, until both ends use rewritten ports.
func exchangeUntilBalanced(t *testing.T, client, server net.Conn) {
	send := func(from, to net.Conn) {
		buffer := make([]byte, 5000)
		_, err := from.Write(buffer)
		must(t, err)
		_, err = io.ReadFull(to, buffer)
		must(t, err)
	}
	eventually(t, "both ends balance", func() bool {
		send(client, server)
		send(server, client)
		flow := lastFlow(t)
		return flow.WirePort != flow.SrcPort && flow.ReverseWirePort != flow.SrcPort
	})
}

func TestABalancedConnectionOutlivesBlackHolesAndHostd(t *testing.T) {
	up(t, "fattree:4 --scale 20 --congestion dctcp --balance volur")
	client, server := connect(t, openLab(t), "h1", "h16", overIPv4)
	exchangeUntilBalanced(t, client, server)
	s := startStream(t, client, server)

	for _, reverse := range []bool{false, true} {
		s.awaitProgress()
		flow := lastFlow(t)
		if reverse {
			blackHoleOn(t, flow.ReverseHops)
		} else {
			blackHoleOn(t, flow.Hops)
		}
		s.awaitProgress()
		volur(t, "fault clear")
	}

	volur(t, "restart hostd")
	s.awaitProgress()

	volur(t, "reroute h1 h16 --via core3")
	s.awaitProgress()
	if reportOfH1(t).Flows[0].Spares == 0 {
		t.Error("the connection has no backup paths after the operator moved it")
	}
}

// sendFlowlets keeps sending bursts between two hosts, with pauses long enough that each burst is a flowlet.
func sendFlowlets(t *testing.T, lab *testbed.Lab, src, dst string) {
	client, server := connect(t, lab, src, dst, overIPv4)
	go func() { _, _ = io.Copy(io.Discard, server) }()
	go func() {
		for {
			if _, err := client.Write(make([]byte, 20_000)); err != nil {
				return
			}
			time.Sleep(30 * time.Millisecond)
		}
	}()
}

func TestAFaultIsLocalisedAndAvoidedWhileFlowletsMove(t *testing.T) {
	up(t, "leafspine:3,3,2 --scale 20 --congestion dctcp --balance letflow")
	lab := openLab(t)
	sendFlowlets(t, lab, "h1", "h3")
	sendFlowlets(t, lab, "h2", "h5")
	sendFlowlets(t, lab, "h4", "h6")

	volur(t, "fault add link leaf1 spine2 --loss 10%")
	awaitSuspect(t, "link", "leaf1", "spine2")

	crossesFault := func(leg testbed.Leg) bool { return strings.Contains(leg.Path, "spine2") }
	eventually(t, "twenty legs in a row avoid the link", func() bool {
		legs := lastFlow(t).Legs
		return len(legs) > 20 && !slices.ContainsFunc(legs[len(legs)-20:], crossesFault)
	})
}

func TestUnderCONGAPathsAreMarkedUnpredictable(t *testing.T) {
	up(t, "leafspine:2,2,2 --scale 20 --balance conga")
	transfer(t, "h1", "h3", overIPv4, 100_000)

	for _, line := range []string{"inspect", "predict h1 h3 --sport 1 --dport 2", "paths h1 h3", "flows h1"} {
		contains(t, volur(t, line), "unpredictable")
	}
	contains(t, volur(t, "predict h1 h3 --sport 1 --dport 2 --json"), `"unpredictable": true`, "leaf1 runs CONGA")
	eventually(t, "the service's counts are marked", func() bool {
		return strings.Contains(volur(t, "flows"), "leaf1,(unpredictable)")
	})

	checkFails(t, 1, "unpredictable", "steer h1 h3 --via spine1 --dport 2")
	checkFails(t, 1, "unpredictable", "reroute h1 h3")

	if withinRack := volur(t, "predict h1 h2 --sport 1 --dport 2"); strings.Contains(withinRack, "unpredictable") {
		t.Errorf("within a rack: %s", withinRack)
	}
}

func TestScalingKeepsTCPsTimeoutAboveAMillisecondOfModelTime(t *testing.T) {
	const minTimeoutMicroseconds = 500 * 1000
	up(t, "leafspine:2,2,1 --scale 500 --balance wcmp")
	client, _ := connect(t, openLab(t), "h1", "h2", overIPv4)
	if info, err := tcpInfo(client); err != nil || info.Rto < minTimeoutMicroseconds {
		t.Errorf("got %+v, %v", info, err)
	}
}
