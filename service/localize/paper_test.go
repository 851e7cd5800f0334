package localize

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
)

func TestThePapersMethodLetsASuspectExplainItsReversePaths(t *testing.T) {
	counts := []Count{
		{Source: TCP, Src: "a", Dst: "b", Path: "s1,x,s2", ReversePath: "s2,y,s1", Sent: 1000, Lost: 100},
		{Source: TCP, Src: "c", Dst: "d", Path: "s3,x,s4", ReversePath: "s4,y,s3", Sent: 1000, Lost: 100},
		{Source: TCP, Src: "e", Dst: "f", Path: "s5,z,s6", ReversePath: "s6,x,s5", Sent: 500, Lost: 30},
	}
	checkSuspects(t, Localize(counts, Options{Method: Paper}), Suspect{Component: component(Switch, "x"), Loss: 0.1})

	// Once its ACKs no longer cross x, the third count needs a suspect of its own.
	counts[2].ReversePath = "s6,z,s5"
	if v := Localize(counts, Options{Method: Paper}); len(v.Suspects) != 2 {
		t.Errorf("got %v", v.Suspects)
	}
}

func TestThePapersMethodGoesOnWhileAPathHasLossAboveTheThreshold(t *testing.T) {
	// The last switch has a tiny share of the drops, and comes after over a thousand steps below the threshold.
	var counts []Count
	add := func(name string, sent, lost float64) {
		for _, hosts := range []string{"1", "2"} {
			src := name + "-src" + hosts
			dst := name + "-dst" + hosts
			counts = append(counts, Count{Source: TCP, Src: src, Dst: dst, Path: name, Sent: sent, Lost: lost})
		}
	}
	add("large", 1e6, 1e5)
	for i := range 1100 {
		add(fmt.Sprint("background", i), 1e5, 100)
	}
	add("small", 1000, 10)

	checkSuspects(t, Localize(counts, Options{Method: Paper}),
		Suspect{Component: component(Switch, "large"), Loss: 0.1},
		Suspect{Component: component(Switch, "small"), Loss: 0.01})
}

// literalStep returns the step that gives a component a loss rate, with its gain on the paths whose data crosses it.
func literalStep(c componentID, rate float64, paths []observation, drops []float64) descentStep {
	step := descentStep{component: c, rate: rate}
	for i, path := range paths {
		if slices.Contains(path.components, c) {
			step.gain += drops[i] - math.Abs(drops[i]-rate*float64(path.sent))
		}
	}
	return step
}

// descendLiterally follows the paper's five steps with no short cut. It tries each path's loss rate for each component.
func descendLiterally(e *Evidence, threshold float64) (suspects []Suspect) {
	paths := e.totalsByPath()
	drops := make([]float64, len(paths))
	for i, path := range paths {
		drops[i] = float64(path.retransmitted)
	}
	var remaining []componentID
	for c, key := range e.keys {
		if slices.Contains([]componentClass{wholeLink, wholeSwitch, routeEntry}, key.class) {
			remaining = append(remaining, componentID(c))
		}
	}
	slices.SortStableFunc(remaining, func(a, b componentID) int { return int(e.keys[a].class) - int(e.keys[b].class) })

	for isUnexplained := true; isUnexplained && len(remaining) > 0; {
		best := descentStep{component: remaining[0]}
		for _, c := range remaining {
			for i := range paths {
				step := literalStep(c, drops[i]/float64(paths[i].sent), paths, drops)
				if step.gain > best.gain+1e-9 {
					best = step
				}
			}
		}
		if best.rate > threshold {
			suspects = append(suspects, Suspect{Component: e.component(best.component), Loss: best.rate})
		}

		remaining = slices.DeleteFunc(remaining, func(c componentID) bool { return c == best.component })
		isUnexplained = false
		for i, path := range paths {
			if slices.Contains(path.components, best.component) || slices.Contains(path.ackComponents, best.component) {
				drops[i] = max(0, drops[i]-best.rate*float64(path.sent))
			}
			isUnexplained = isUnexplained || drops[i] > threshold*float64(path.sent)
		}
	}
	return suspects
}

func TestThePapersMethodAgreesWithItsStepsTakenLiterally(t *testing.T) {
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 0))
		e := NewEvidence()
		for range 12 {
			src := random.IntN(3)
			dst := (src + 1 + random.IntN(2)) % 3
			sent := 100 + 1000*random.Float64()
			e.Add(Count{
				Source:      TCP,
				Src:         fmt.Sprint("h", src, random.IntN(2)),
				Dst:         fmt.Sprint("h", dst, random.IntN(2)),
				Path:        fmt.Sprintf("tor%d,agg%d,tor%d", src, random.IntN(3), dst),
				ReversePath: fmt.Sprintf("tor%d,agg%d,tor%d", dst, random.IntN(3), src),
				Sent:        sent,
				Lost:        sent * max(0, 0.06*random.Float64()-0.01),
			})
		}

		got := e.coordinateDescent(defaultLossThreshold)
		want := descendLiterally(e, defaultLossThreshold)
		isSame := func(a, b Suspect) bool { return a.Is(b.Component) && math.Abs(a.Loss-b.Loss) < 1e-9 }
		if len(want) == 0 || !slices.EqualFunc(got, want, isSame) {
			t.Errorf("seed %d: got %v, want %v", seed, got, want)
		}
	}
}

func TestAStepOfThePapersMethodMinimisesTheError(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		var paths []descentPath
		var crossing []int32
		for i, sent := range rapid.SliceOfN(rapid.IntRange(1, 100), 1, 8).Draw(t, "sent") {
			lost := rapid.IntRange(0, sent).Draw(t, "lost")
			paths = append(paths, descentPath{packets: float64(sent), rate: float64(lost) / float64(sent)})
			crossing = append(crossing, int32(i))
		}
		errorAt := func(rate float64) (sum float64) {
			for _, p := range paths {
				sum += p.packets * math.Abs(p.rate-rate)
			}
			return sum
		}

		best, gain := bestRate(paths, crossing)
		if want := errorAt(0) - errorAt(best); math.Abs(want-gain) > 1e-6 {
			t.Fatalf("the rate %v has the gain %v, want %v", best, gain, want)
		}
		for rate := 0.0; rate <= 1; rate += 0.01 {
			if errorAt(rate) < errorAt(best)-1e-6 {
				t.Fatalf("the rate %v is beaten by %v", best, rate)
			}
		}
	})
}
