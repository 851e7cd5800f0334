//go:build vm

package e2e

import (
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"testing"

	"volur/internal/machine"
	"volur/internal/testkit/sandbox"
	"volur/testbed"
)

// The tests in this file run inside a virtual machine. Its CPUs are emulated, so the labs are few, small and slow,
// and each serves several checks.

// requireGuest skips a test outside a virtual machine, whose kernel is the only one that tests may change.
func requireGuest(t *testing.T) {
	if self, _ := os.Executable(); self != "/init" {
		t.Skip("runs in a virtual machine: run `make test-vm`")
	}
	sandbox.Require(t)
}

// onEachHostPort runs a subtest for each kind of host port.
func onEachHostPort(t *testing.T, test func(t *testing.T, port string)) {
	requireGuest(t)
	for _, port := range []string{"xdp", "offload"} {
		t.Run(port, func(t *testing.T) { test(t, port) })
	}
}

// isOldKernel reports whether the guest runs Linux 6.1. That lacks tcx, jumbo frames in AF_XDP, and a seed for the
// multipath hash.
func isOldKernel() bool { return strings.HasPrefix(machine.Kernel(), "6.1.") }

// checkReaches checks ping and TCP between two hosts, over IPv4 and IPv6.
func checkReaches(t *testing.T, src, dst string) {
	t.Helper()
	for _, family := range []string{"-4", "-6"} {
		volur(t, fmt.Sprintf("exec %s -- ping -c1 -w20 %s %s", src, family, dst))
		transfer(t, src, dst, family == "-6", 1<<17)
	}
}

// checkUsesClsact checks whether the host programs of h1 are tc filters, as they are without tcx.
func checkUsesClsact(t *testing.T, want bool) {
	t.Helper()
	r := tryScript(t, "tc -netns "+inspectLab(t).Hosts[0].Netns+" filter show dev eth0 egress")
	if r.status != 0 || strings.Contains(r.out, "bpf") != want {
		t.Errorf("got %+v", r)
	}
}

// awaitSomeProgress is like awaitProgress, for a slow lab. Its queues are short, since only the sender's link is full.
func (s *stream) awaitSomeProgress() {
	s.t.Helper()
	goal := s.received.Load() + 1<<18
	eventually(s.t, "the stream makes progress", func() bool {
		s.checkIntact()
		return s.received.Load() > goal
	})
}

// pinToSpine moves h1's newest connection to a spine, and waits until a capture shows it there. It leaves automatic
// rerouting off, so that no stall moves the connection on.
func pinToSpine(t *testing.T, spine string) {
	flow := lastFlow(t)
	volur(t, "reroute --auto off")
	volur(t, fmt.Sprintf("reroute h1 %s --sport %d --via %s", flow.Peer, flow.SrcPort, spine))
	addresses := string(flow.Src.AsSlice()) + string(flow.Dst.AsSlice())
	eventually(t, "the connection crosses "+spine, func() bool {
		return strings.Contains(volur(t, "capture --count 20 -w - leaf1", spine), addresses)
	})
}

// checkMoves moves h1's newest connection, which carries a stream, first by hand and then by a black hole.
func checkMoves(t *testing.T, s *stream) {
	other := "spine1"
	if awaitBackupPaths(t).Hops[1].Switch == other {
		other = "spine2"
	}
	pinToSpine(t, other)
	s.awaitSomeProgress()

	volur(t, "reroute --auto on")
	blackHoleOn(t, awaitBackupPaths(t).Hops)
	s.awaitSomeProgress()
	if faults := decode[[]struct{ Hits int }](t, volur(t, "fault ls --json")); faults[0].Hits == 0 {
		t.Error("the connection never met the black hole")
	}
	volur(t, "fault clear")
}

// This test comes first, so that Volur meets a kernel that has not loaded any module yet.
func TestGuestPassesDoctor(t *testing.T) {
	requireGuest(t)
	contains(t, volur(t, "doctor"), "AF_XDP is in native mode", "offloaded ports work; back-pressure works")
	checkNothingLeft(t)
}

func TestGuestPredictsMovesAndNamesASilentFault(t *testing.T) {
	onEachHostPort(t, func(t *testing.T, port string) {
		up(t, "leafspine:3,3,2 --scale 200 --no-avoid --host-port "+port)
		checkUsesClsact(t, isOldKernel())
		checkReaches(t, "h1", "h6")
		checkVerified(t, 60)

		client, server := connect(t, openLab(t), "h1", "h6", overIPv6)
		checkMoves(t, startStream(t, client, server))
		must(t, errors.Join(client.Close(), server.Close()))

		client, server = connect(t, openLab(t), "h1", "h4", overIPv4)
		s := startStream(t, client, server)
		checkMoves(t, s)

		pinToSpine(t, "spine3")
		volur(t, "fault add link leaf1 spine3 --loss 10%")
		awaitSuspect(t, "link", "leaf1", "spine3")
		s.checkIntact()
	})
}

func TestGuestBalancesDCTCPAmongManyHosts(t *testing.T) {
	// The policy does not depend on the port. So with one on each, the kernel's verifier sees both.
	policies := map[string]string{"xdp": "letflow", "offload": "volur"}
	onEachHostPort(t, func(t *testing.T, port string) {
		const flags = "--scale 100 --flowlet-gap 100us --congestion dctcp"
		up(t, fmt.Sprintf("leafspine:2,2,5 %s --balance %s --host-port %s", flags, policies[port], port))
		checkUsesClsact(t, true)

		client, server := connect(t, openLab(t), "h1", "h10", overIPv4)
		eventually(t, "flowlets have taken both spines", func() bool {
			exchangeUntilBalanced(t, client, server)
			legs := lastFlow(t).Legs
			differs := func(leg testbed.Leg) bool { return leg.Path != legs[0].Path }
			return slices.ContainsFunc(legs, differs)
		})
		checkDCTCP(t, client, server)
		checkUsesClsact(t, isOldKernel()) // A host moves to tcx once a command has run on it.
	})
}

// checkDCTCP expects a connection from h1 to h10 to answer the marks of a bottleneck, and so to lose nothing there.
func checkDCTCP(t *testing.T, client, server net.Conn) {
	// Debian has DCTCP as a module, which a namespace may not make its default.
	for _, host := range []string{"h1", "h10"} {
		contains(t, volur(t, "exec "+host+" -- ss -ti state established"), " dctcp ")
	}
	volur(t, "link set leaf2 h10 --rate 300Mbit --ecn 10KB --buffer 100KB")
	transferOver(t, client, server, 1<<19)

	s := stats(t)
	hasMarked := func(link testbed.LinkStats) bool { return link.ECNMarked > 0 }
	if !slices.ContainsFunc(s.Links, hasMarked) || s.Drops["queue_full"] > 0 {
		t.Errorf("got %+v", s)
	}
}

func TestGuestCarriesTheLargestFramesThatItsKernelAllows(t *testing.T) {
	topology := writeFile(t, "mtu.yaml", `
version: 1
defaults: {link: {mtu: 9000, rate: 50Mbit}}
switches: [s1, s2]
hosts: [a, b]
links: [[a, s1], [s1, s2], [s2, b]]`)
	onEachHostPort(t, func(t *testing.T, port string) {
		up(t, topology+" --host-port "+port)
		mtu := 9000
		if port == "xdp" && isOldKernel() {
			mtu = 3000
		}
		contains(t, volur(t, "exec a -- ip link show eth0"), fmt.Sprint("mtu ", mtu))

		const ipv6AndICMPHeaders = 48
		checkReaches(t, "a", "b")
		volur(t, fmt.Sprint("exec a -- ping -6 -c1 -w20 -Mdo b -s", mtu-ipv6AndICMPHeaders))
	})
}

func TestGuestPredictsLinuxRoutersOrSaysWhyNot(t *testing.T) {
	requireGuest(t)
	// These modules put devices such as tunl0 into every new namespace, which shifts the indexes of a lab's own.
	const modules = " --all ipip sit ip_gre ip6_gre ip_vti ip6_vti"
	script(t, "modprobe"+modules)
	t.Cleanup(func() { script(t, "modprobe --remove"+modules) })

	onEachHostPort(t, func(t *testing.T, port string) {
		up(t, "../examples/linux.yaml --scale 5 --host-port "+port)
		contains(t, volur(t, "exec a -- ip link"), "tunl0")
		checkReaches(t, "a", "b")
		if !isOldKernel() {
			checkVerified(t, 100)
			return
		}
		contains(t, volur(t, "predict a b --sport 1 --dport 2"), "unpredictable", "6.11")
		if got, r := verifyLab(t, 40); r.status != 0 || got.Unpredictable == 0 || got.Matched == 0 {
			t.Errorf("got %+v", r)
		}
	})
}
