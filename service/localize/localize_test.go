package localize

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
)

func TestOneFaultIsNamedExactlyWithItsLoss(t *testing.T) {
	for i, c := range someComponents {
		for _, loss := range []float64{0.02, 0.3, 1} {
			fault := Suspect{Component: c, Loss: loss}
			f := newFabric(uint64(i), fault)
			checkSuspects(t, f.run(8, 400), fault)
			checkSuspects(t, Localize(f.counts, Options{Method: Paper, Threshold: 0.75 * loss}), fault)
		}
	}
}

func TestManyFaultsAreNamedAndOneHiddenByAnotherNeedsProbes(t *testing.T) {
	// The switch agg12 is faulty too, which hides the fault on its route entry from TCP.
	faults := []Suspect{{Component: component(Route, "agg12", "tor2"), Loss: 0.6}}
	for i, c := range someComponents {
		faults = append(faults, Suspect{Component: c, Loss: 0.05 * float64(1+i)})
	}
	f := newFabric(1, faults...)
	checkSuspects(t, f.run(20, 200), faults...)
	if v := Localize(f.counts, Options{Method: Passive}); len(v.Suspects) != len(someComponents) {
		t.Errorf("without probes: %v", v.Suspects)
	}
}

func TestASwitchIsNotMistakenForTheOneLinkThatNoOtherFaultHides(t *testing.T) {
	faults := []Suspect{
		{Component: component(Link, "agg7", "core6"), Loss: 0.8},
		{Component: component(Switch, "core6"), Loss: 0.6},
	}
	for seed := range uint64(3) {
		checkSuspects(t, newFabric(seed, faults...).run(16, 200), faults...)
	}
}

func TestARouteEntryAndTheOnlyLinkItUsesAreNamedTogether(t *testing.T) {
	downwards := Component{Kind: Link, Nodes: []string{"agg1", "tor2"}, OneWay: true}
	v := newFabric(1, Suspect{Component: downwards, Loss: 0.1}).run(6, 400)
	if len(v.Suspects) != 1 || v.Summary() != "[route agg1 tor2 link agg1 tor2 (one way)]" {
		t.Errorf("got %v", v.Suspects)
	}

	upwards := Component{Kind: Link, Nodes: []string{"tor2", "agg1"}, OneWay: true}
	v = newFabric(1, Suspect{Component: upwards, Loss: 0.1}).run(6, 400)
	if v.Summary() != "[link tor2 agg1 (one way)]" {
		t.Errorf("got %v", v.Suspects)
	}
}

func TestCongestionIsNotNamedAsAFault(t *testing.T) {
	for _, hasECN := range []bool{false, true} {
		f := newFabric(1)
		for range 20 {
			for src := range 20 {
				incast := f.flow(src, 47, 50)
				incast.Lost = 3
				if hasECN && f.random.IntN(10) > 0 {
					incast.Excused = 3
				}
				f.report(incast)
			}
			checkSuspects(t, f.run(1, 100))
		}

		// Without ECN marks, only probes tell congestion from a fault.
		if passive := Localize(f.counts, Options{Method: Passive}); hasECN != (len(passive.Suspects) == 0) {
			t.Errorf("ECN is %v, and without probes: %v", hasECN, passive.Suspects)
		}
	}
}

func TestAHeavyFaultThatDropsNoProbesIsNamed(t *testing.T) {
	f := newFabric(1)
	fault := Suspect{Component: component(Switch, "core3"), Loss: 0.8}
	for range 12 {
		f.faults = []Suspect{fault}
		f.traffic(300)
		f.faults = nil
		f.run(1, 0)
	}
	if v := f.verdict(); len(v.Suspects) != 1 || !v.Suspects[0].Is(fault.Component) {
		t.Errorf("got %+v", v)
	}
}

func TestIsOnAgreesWithTheRegistry(t *testing.T) {
	f := newFabric(1)
	f.traffic(300)
	property.Check(t, func(t *rapid.T) {
		src := rapid.IntRange(0, 23).Draw(t, "src")
		dst := src + rapid.IntRange(1, 24).Draw(t, "distance")
		path, _ := f.network.Predict(tcpHeader(src, dst, rapid.Uint16().Draw(t, "port")))

		from := paperTopology.Hosts[src].Name
		to := paperTopology.Hosts[dst].Name
		var crossed trail
		numbered, _ := f.number(&Count{Source: TCP, Src: from, Dst: to, Path: path.String()}, nil)
		f.extendByCount(&crossed, &numbered)
		for id := range componentID(len(f.keys)) {
			if c := f.component(id); IsOn(c, from, to, path) != slices.Contains(crossed.components, id) {
				t.Fatalf("they disagree on whether %v is on %v", c, path)
			}
		}
	})
}

func TestParallelLinksAreToldApart(t *testing.T) {
	var counts []Count
	for _, c := range []Count{
		{Source: TCP, Src: "a", Dst: "b", Path: "s1,s2#1", Sent: 1000},
		{Source: TCP, Src: "a", Dst: "b", Path: "s1,s2#2", Sent: 1000, Lost: 50},
		{Source: TCP, Src: "b", Dst: "a", Path: "s2,s1#2", Sent: 1000, Lost: 50},
	} {
		counts = append(counts, c, c, c)
	}
	checkSuspects(t, Localize(counts, Options{}), Suspect{Component: component(Link, "s2", "s1#2"), Loss: 0.05})

	if component(Link, "s1", "s2#2").Is(component(Link, "s1", "s2#1")) {
		t.Error("two parallel links are taken to be the same")
	}
}

func TestTheTableOfLogarithmsIsAccurate(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		additive := math.Exp(rapid.Float64Range(math.Log(probeBackground), 6).Draw(t, "log"))
		got := logRate(additive)
		want := math.Log(toRate(additive))
		if math.Abs(got-want) > 2e-4 {
			t.Fatalf("at %v: got %v, want %v", additive, got, want)
		}
	})
}
