package localize

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
	"volur/topo/forward"
)

var someComponents = []Component{
	component(Link, "agg1", "core1"), component(Link, "tor5", "agg6"), component(Link, "h7", "tor2"), component(Switch, "core3"), component(Switch, "agg12"),
	component(Switch, "tor12"), component(Route, "core8", "tor4"), component(Route, "agg2", "tor9"), component(Route, "tor3", "tor7"), component(Route, "tor6", "h22"),
}

func checkNames(t rapid.TB, v Verdict, faults ...Suspect) {
	t.Helper()
	for _, fault := range faults {
		i := slices.IndexFunc(v.Suspects, func(s Suspect) bool { return s.Is(fault.Component) })
		if i < 0 || math.Abs(math.Log(v.Suspects[i].Loss/fault.Loss)) > math.Ln2 {
			t.Errorf("%v is not among %v", fault, v.Suspects)
		}
	}
	if len(v.Suspects) != len(faults) {
		t.Errorf("got %v, want %v", v.Suspects, faults)
	}
}

func TestOneFaultIsNamedExactlyWithItsLoss(t *testing.T) {
	for i, c := range someComponents {
		for _, loss := range []float64{0.02, 0.3, 1} {
			fault := Suspect{Component: c, Loss: loss}
			f := newFabric(uint64(i), fault)
			checkNames(t, f.run(8, 400), fault)
			checkNames(t, Localize(f.counts, Options{Method: Paper, Threshold: loss / 2}), fault)
		}
	}
}

func TestManyFaultsAreNamedAndOneBehindAnotherTakesProbes(t *testing.T) {
	faults := []Suspect{{Component: component(Route, "agg12", "tor2"), Loss: 0.6}}
	for i, c := range someComponents {
		faults = append(faults, Suspect{Component: c, Loss: 0.05 * float64(1+i)})
	}
	f := newFabric(1, faults...)
	checkNames(t, f.run(20, 200), faults...)
	if v := Localize(f.counts, Options{Method: Passive}); len(v.Suspects) != len(someComponents) {
		t.Errorf("without probes: %v", v.Suspects)
	}
}

func TestASwitchIsNotTakenForItsOneLinkThatIsInNoShadow(t *testing.T) {
	faults := []Suspect{{Component: component(Link, "agg7", "core6"), Loss: 0.8}, {Component: component(Switch, "core6"), Loss: 0.6}}
	for seed := range uint64(3) {
		checkNames(t, newFabric(seed, faults...).run(16, 200), faults...)
	}
}

func TestProbesTellApartWhatOneFlowCannot(t *testing.T) {
	f := newFabric(1)
	flow := f.flow(0, 47, 500)
	path, _ := parsePath(flow.Path)
	fault := Suspect{Component: component(Link, "tor1", path[len("tor1,"):][:len("agg1")]), Loss: 0.1}
	f.faults, flow.Lost = []Suspect{fault}, 50
	for range 4 {
		f.add(flow)
		f.now += slotSeconds
	}
	passive := Localize(f.counts, Options{})
	if len(passive.Suspects) != 1 || len(passive.Suspects[0].Group()) < 10 || !slices.ContainsFunc(passive.Suspects[0].Group(), fault.Is) {
		t.Errorf("without probes: %v", passive.Suspects)
	}
	v := f.run(10, 0)
	checkNames(t, v, fault)
	if len(v.Suspects[0].Alternatives) > 0 {
		t.Errorf("with probes: %v", v.Suspects)
	}
}

func TestARouteAndTheOnlyLinkItLeadsOverAreAGroup(t *testing.T) {
	oneWay := Component{Kind: Link, Nodes: []string{"agg1", "tor2"}, OneWay: true}
	v := newFabric(1, Suspect{Component: oneWay, Loss: 0.1}).run(6, 400)
	if len(v.Suspects) != 1 || v.Summary() != "[route agg1 tor2 link agg1 tor2 (one way)]" {
		t.Errorf("got %v", v.Suspects)
	}
	upwards := Suspect{Component: Component{Kind: Link, Nodes: []string{"tor2", "agg1"}, OneWay: true}, Loss: 0.1}
	v = newFabric(1, upwards).run(6, 400)
	if v.Summary() != "[link tor2 agg1 (one way)]" {
		t.Errorf("got %v", v.Suspects)
	}
}

func TestAFaultIsFoundAfterALongCalmAndHealsByProbesAlone(t *testing.T) {
	f := newFabric(1)
	fault := Suspect{Component: someComponents[0], Loss: 0.05}
	checkNames(t, f.run(60, 100))
	if len(f.probe()) > 0 {
		t.Error("a fabric that loses nothing is probed")
	}
	for range 2 {
		f.faults = []Suspect{fault}
		checkNames(t, f.run(4, 300), fault)
		checkNames(t, f.run(20, 0), fault)
		f.faults = nil
		checkNames(t, f.run(12, 0))
	}
}

func TestCongestionRaisesNoAlarm(t *testing.T) {
	for _, isMarked := range []bool{false, true} {
		f := newFabric(1)
		for range 20 {
			for src := range 20 {
				incast := f.flow(src, 47, 50)
				incast.Lost = 3
				if isMarked && f.random.IntN(10) > 0 {
					incast.Excused = 3
				}
				f.add(incast)
			}
			checkNames(t, f.run(1, 100))
		}
		// Without marks, only probes tell it from a fault.
		if passive := Localize(f.counts, Options{Method: Passive}); isMarked != (len(passive.Suspects) == 0) {
			t.Errorf("marked is %v, and without probes: %v", isMarked, passive.Suspects)
		}
	}
}

func TestAHeavyFaultThatSparesProbesIsNamed(t *testing.T) {
	f := newFabric(1)
	fault := Suspect{Component: someComponents[3], Loss: 0.8}
	for range 12 {
		f.faults = []Suspect{fault}
		f.traffic(300)
		f.faults = nil
		f.run(1, 0)
	}
	if v := f.run(0, 0); len(v.Suspects) != 1 || !v.Suspects[0].Is(fault.Component) {
		t.Errorf("got %+v", v)
	}
}

func TestProbesKeepToTheBudgetTheirPathsAndTheHostsThatTakePart(t *testing.T) {
	faults := []Suspect{{Component: component(Link, "h2", "tor1"), Loss: 0.03}, {Component: component(Switch, "tor7"), Loss: 0.4}}
	f, echoes := newFabric(1, faults...), 0
	for i := 1; i < len(paper.Hosts); i += 2 {
		f.absent = append(f.absent, paper.Hosts[i].Name)
	}
	for range 12 {
		f.traffic(300)
		sent := 0.0
		for _, order := range f.probe() {
			path, _ := f.network.Predict(order.Header)
			sent += order.Sent
			if path.String() != order.Path || !f.takesPart(order.Src) || f.takesPart(order.Dst) == (order.Source == Echo) || order.Sent < 1 {
				t.Fatalf("got %+v", order)
			} else if order.Source == Echo {
				echoes++
			}
		}
		f.now += slotSeconds
		if sent > budget {
			t.Fatalf("%v probes", sent)
		}
	}
	checkNames(t, f.run(0, 0), faults...)
	if echoes == 0 {
		t.Error("there was no echo")
	}
}

func TestThePapersMethodLetsASuspectExplainItsReversePaths(t *testing.T) {
	counts := []Count{
		{Src: "a", Dst: "b", Path: "s1,x,s2", ReversePath: "s2,y,s1", Sent: 1000, Lost: 100},
		{Src: "c", Dst: "d", Path: "s3,x,s4", ReversePath: "s4,y,s3", Sent: 1000, Lost: 100},
		{Src: "e", Dst: "f", Path: "s5,z,s6", ReversePath: "s6,x,s5", Sent: 500, Lost: 30},
	}
	for i := range counts {
		counts[i].Source = TCP
	}
	checkNames(t, Localize(counts, Options{Method: Paper}), Suspect{Component: component(Switch, "x"), Loss: 0.1})
	counts[2].ReversePath = "s6,z,s5"
	if v := Localize(counts, Options{Method: Paper}); len(v.Suspects) != 2 {
		t.Errorf("got %v", v.Suspects)
	}
}

func TestAStepOfThePapersMethodIsTheBestThereIs(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		var paths []observation
		var crossing []int32
		for i, sent := range rapid.SliceOfN(rapid.IntRange(1, 100), 1, 8).Draw(t, "sent") {
			paths = append(paths, observation{sent: float32(sent), resent: float32(rapid.IntRange(0, sent).Draw(t, "lost"))})
			crossing = append(crossing, int32(i))
		}
		errorAt := func(x float64) (sum float64) {
			for _, p := range paths {
				sum += math.Abs(float64(p.resent) - float64(p.sent)*x)
			}
			return sum
		}
		s := bestStep(0, paths, crossing)
		for x := 0.0; x <= 1; x += 0.01 {
			if errorAt(x) < errorAt(s.loss)-1e-6 || math.Abs(errorAt(0)-errorAt(s.loss)-s.gain) > 1e-6 {
				t.Fatalf("%+v is beaten at %v, or its gain is wrong", s, x)
			}
		}
	})
}

func TestVotesNameLinksAndTheWindowLeavesOutTheOld(t *testing.T) {
	faults := []Suspect{{Component: someComponents[0], Loss: 0.05}, {Component: someComponents[2], Loss: 0.05}}
	f := newFabric(1, faults...)
	f.traffic(3000)
	checkNames(t, Localize(f.counts, Options{Method: Votes}), faults...)
	f.now, f.faults = 20, nil
	f.traffic(10)
	checkNames(t, Localize(f.counts, Options{Method: Votes, Window: 10e9}))
}

func TestIsOnAgreesWithTheAtlas(t *testing.T) {
	f := newFabric(1)
	f.traffic(300)
	property.Check(t, func(t *rapid.T) {
		src := rapid.IntRange(0, 23).Draw(t, "src")
		dst := rapid.IntRange(1, 24).Draw(t, "further")
		path, _ := f.network.Predict(forward.Header{Src: paper.HostAddrs(src).V4, Dst: paper.HostAddrs(src + dst).V4, Proto: forward.TCP, SrcPort: rapid.Uint16().Draw(t, "port")})
		from, to := paper.Hosts[src].Name, paper.Hosts[src+dst].Name
		parts := f.appendParts(nil, f.node(from), f.node(to), path.String())
		for p := range part(len(f.keys)) {
			if c := f.component(p); IsOn(c, from, to, path) != slices.Contains(parts, p) {
				t.Fatalf("%v and %v", c, path)
			}
		}
	})
}

func TestParallelLinksAreToldApart(t *testing.T) {
	var counts []Count
	for _, c := range []Count{{Src: "a", Dst: "b", Path: "s1,s2#1"}, {Src: "a", Dst: "b", Path: "s1,s2#2", Lost: 50}, {Src: "b", Dst: "a", Path: "s2,s1#2", Lost: 50}} {
		c.Source, c.Sent = TCP, 1000
		counts = append(counts, c, c, c)
	}
	checkNames(t, Localize(counts, Options{}), Suspect{Component: component(Link, "s2", "s1#2"), Loss: 0.05})
	if component(Link, "s1", "s2#2").Is(component(Link, "s1", "s2#1")) {
		t.Error("two parallel links are the same")
	}
}

func TestTheTableOfLogarithmsIsClose(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		hazard := math.Exp(rapid.Float64Range(math.Log(probeBackground), 6).Draw(t, "log"))
		if got, want := logLoss(hazard), math.Log(lossOf(hazard)); math.Abs(got-want) > 2e-4 {
			t.Fatalf("at %v: got %v, want %v", hazard, got, want)
		}
	})
}

func TestASuspectThatOnlyTCPHasClearedIsProbedAgain(t *testing.T) {
	hole := Suspect{Component: component(Link, "agg1", "core1"), Loss: 1}
	f := newFabric(1, hole)
	f.run(3, 400)
	f.faults = nil // as it looks until TCP retransmits
	f.traffic(2000)
	if v := f.Analyse(true).Verdict(); len(v.Suspects) != 0 {
		t.Fatalf("the case is not the one meant: %v", v.Suspects)
	}
	f.faults, f.now = []Suspect{hole}, f.now+slotSeconds
	if v := f.run(3, 0); len(v.Suspects) != 1 || !v.Suspects[0].Is(hole.Component) {
		t.Errorf("got %v", v.Suspects)
	}
}
