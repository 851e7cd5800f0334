package localize

import (
	"math"
	"slices"
	"testing"

	"volur/topo/forward"
)

// onlySuspect checks that a verdict names a fault and nothing else, and returns the suspect.
func onlySuspect(t *testing.T, v Verdict, fault Suspect) Suspect {
	t.Helper()
	checkSuspects(t, v, fault)
	if t.Failed() {
		t.FailNow()
	}
	return v.Suspects[0]
}

// newSelectiveFabric returns a fabric with a background loss, and one fault that hits only some packets.
func newSelectiveFabric(fault Suspect, isHit func(h forward.Header, bytes int) bool) *fabric {
	f := newFabric(1, fault)
	f.background = 5e-5
	f.lossOf = func(fault Suspect, h forward.Header, bytes int) float64 {
		if isHit(h, bytes) {
			return fault.Loss
		}
		return 0
	}
	return f
}

func TestAnMTUBlackHoleIsNamedWithItsExactSizes(t *testing.T) {
	fault := Suspect{Component: component(Link, "agg1", "core1"), Loss: 1}
	f := newSelectiveFabric(fault, func(_ forward.Header, bytes int) bool { return bytes > 1234 })
	got := onlySuspect(t, f.run(14, 100), fault).Sizes
	if len(got) != 2 || got[0].MaxBytes != 1234 || got[0].Loss > 0.01 || got[1].MinBytes != 1235 || got[1].Loss != 1 {
		t.Errorf("got %+v", got)
	}

	// Small probes still get through, which must not clear the suspect once TCP has left it.
	onlySuspect(t, f.run(8, 0), fault)
	f.faults = nil
	checkSuspects(t, f.run(4, 0))
}

func TestBitErrorsAreNamedWithALossThatGrowsWithTheSize(t *testing.T) {
	fault := Suspect{Component: component(Link, "tor5", "agg6"), Loss: 0.1}
	f := newFabric(1, fault)
	f.lossOf = func(fault Suspect, _ forward.Header, bytes int) float64 { return fault.Loss * float64(bytes) / 1500 }
	got := onlySuspect(t, f.run(12, 100), fault).Sizes
	isAscending := slices.IsSortedFunc(got, func(x, y SizeBand) int { return int(math.Copysign(1, x.Loss-y.Loss)) })
	if len(got) < 2 || !isAscending {
		t.Errorf("got %+v", got)
	}
}

func TestAFaultInOneFamilyIsNamedWithIt(t *testing.T) {
	fault := Suspect{Component: component(Switch, "core3"), Loss: 0.3}
	f := newSelectiveFabric(fault, func(h forward.Header, _ int) bool { return h.Dst.Is6() })
	f.ipv6Share = 0.3
	if got := onlySuspect(t, f.run(6, 200), fault); got.IPVersion != 6 || got.Scope() != "only in IPv6" {
		t.Errorf("got %+v", got)
	}
}

func TestAHostCutFromItsPeersIsNamedWithThePairsEvenThoseWithoutTCP(t *testing.T) {
	fault := Suspect{Component: component(Switch, "tor1"), Loss: 1}
	f := newSelectiveFabric(fault, func(h forward.Header, _ int) bool {
		peer := paperTopology.HostAt(h.Dst)
		return paperTopology.HostAt(h.Src) == "h1" && (peer == "h20" || peer == "h48")
	})
	for range 16 {
		f.report(f.flow(0, 47, 1)) // a SYN that is sent again and again
		f.run(1, 60)
	}
	got := onlySuspect(t, f.verdict(), fault)
	if got.Scope() != "only from h1 to h20 and from h1 to h48" || got.Hits("h20", "h1") || !got.Hits("h1", "h20") {
		t.Errorf("got %+v", got)
	}
}

func TestAPartitionOfManyPairsStaysNamedWhileOtherTrafficPasses(t *testing.T) {
	fault := Suspect{Component: component(Switch, "tor1"), Loss: 1}
	peers := []int{1, 10, 19, 30, 47}
	isPeer := func(host string) bool {
		return slices.ContainsFunc(peers, func(i int) bool { return paperTopology.Hosts[i].Name == host })
	}
	f := newSelectiveFabric(fault, func(h forward.Header, _ int) bool {
		src := paperTopology.HostAt(h.Src)
		dst := paperTopology.HostAt(h.Dst)
		return src == "h1" && isPeer(dst) || dst == "h1" && isPeer(src)
	})
	for range 16 {
		for _, peer := range peers {
			f.report(f.flow(0, peer, 1))
		}
		f.run(1, 60)
	}
	got := onlySuspect(t, f.verdict(), fault)
	if !got.Hits("h1", "h2") || !got.Hits("h1", "h48") || got.Hits("h1", "h47") {
		t.Errorf("got %+v", got)
	}
}

func TestAHostIsToldFromItsLink(t *testing.T) {
	for _, c := range []Component{component(Host, "h7"), {Kind: Link, Nodes: []string{"tor2", "h7"}, OneWay: true}} {
		fault := Suspect{Component: c, Loss: 0.08}
		f := newFabric(1, fault)
		f.background = 5e-5
		if got := onlySuspect(t, f.run(8, 200), fault); len(got.Alternatives) > 0 {
			t.Errorf("got %v", got)
		}
	}
}

func TestAFirewallThatDropsOnlyProbesIsNoFault(t *testing.T) {
	firewall := Suspect{Component: component(Host, "h7"), Loss: 1}
	f := newSelectiveFabric(firewall, func(h forward.Header, _ int) bool { return h.DstPort == 7402 })
	f.sweep = new(Sweep)
	for round := range 24 {
		checkSuspects(t, f.run(1, 100*(round/12)))
	}
}
