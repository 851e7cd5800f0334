package localize

import (
	"slices"
	"strings"
	"testing"
)

func TestProbesTellApartTheComponentsOfOneFlowsPath(t *testing.T) {
	f := newFabric(1)
	flow := f.flow(0, 47, 500)
	flow.Lost = 50
	firstAgg := strings.Split(flow.Path, ",")[1]
	fault := Suspect{Component: component(Link, "tor1", firstAgg), Loss: 0.1}
	f.faults = []Suspect{fault}
	for range 4 {
		f.report(flow)
		f.now += slotSeconds
	}

	passive := Localize(f.counts, Options{}).Suspects
	if len(passive) != 1 || len(passive[0].Group()) < 10 || !slices.ContainsFunc(passive[0].Group(), fault.Is) {
		t.Errorf("without probes: %v", passive)
	}

	v := f.run(10, 0)
	checkSuspects(t, v, fault)
	if len(v.Suspects[0].Alternatives) > 0 {
		t.Errorf("with probes: %v", v.Suspects)
	}
}

func TestAFaultIsFoundAfterALongHealthyPeriodAndClearedByProbesAlone(t *testing.T) {
	f := newFabric(1)
	checkSuspects(t, f.run(60, 100))
	if len(f.probe()) > 0 {
		t.Error("a fabric that loses nothing is probed")
	}

	fault := Suspect{Component: component(Link, "agg1", "core1"), Loss: 0.05}
	for range 2 {
		f.faults = []Suspect{fault}
		checkSuspects(t, f.run(4, 300), fault)
		checkSuspects(t, f.run(20, 0), fault)
		f.faults = nil
		checkSuspects(t, f.run(12, 0))
	}
}

func TestProbesKeepToTheBudgetTheirPathsAndTheHostsWithHostd(t *testing.T) {
	faults := []Suspect{
		{Component: component(Link, "h2", "tor1"), Loss: 0.03},
		{Component: component(Switch, "tor7"), Loss: 0.4},
	}
	f := newFabric(1, faults...)
	for i := 1; i < len(paperTopology.Hosts); i += 2 {
		f.withoutHostd = append(f.withoutHostd, paperTopology.Hosts[i].Name)
	}

	echoes := 0
	for range 12 {
		f.traffic(300)
		sent := 0.0
		for _, order := range f.probe() {
			path, _ := f.network.Predict(order.Header)
			isEcho := order.Source == Echo
			needsEcho := !f.hasHostd(order.Dst)
			if path.String() != order.Path || !f.hasHostd(order.Src) || isEcho != needsEcho || order.Sent < 1 {
				t.Fatalf("got %+v", order)
			}
			if isEcho {
				echoes++
			}
			sent += order.Sent
		}
		if sent > probeBudget {
			t.Fatalf("%v probes were sent in one round", sent)
		}
		f.now += slotSeconds
	}

	checkSuspects(t, f.verdict(), faults...)
	if echoes == 0 {
		t.Error("there was no echo")
	}
}

func TestASuspectThatOnlyTCPHasClearedIsProbedAgain(t *testing.T) {
	blackHole := Suspect{Component: component(Link, "agg1", "core1"), Loss: 1}
	f := newFabric(1, blackHole)
	f.run(3, 400)

	// Until TCP retransmits, its counts look as if the fault were gone.
	f.faults = nil
	f.traffic(2000)
	if v := f.verdict(); len(v.Suspects) != 0 {
		t.Fatalf("the test needs TCP to clear the suspect, but got %v", v.Suspects)
	}

	f.faults = []Suspect{blackHole}
	f.now += slotSeconds
	if v := f.run(3, 0); len(v.Suspects) != 1 || !v.Suspects[0].Is(blackHole.Component) {
		t.Errorf("got %v", v.Suspects)
	}
}
