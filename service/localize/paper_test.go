package localize

import (
	"math"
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

func TestAStepOfThePapersMethodMinimisesTheError(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		var paths []observation
		var crossing []int32
		for i, sent := range rapid.SliceOfN(rapid.IntRange(1, 100), 1, 8).Draw(t, "sent") {
			lost := rapid.IntRange(0, sent).Draw(t, "lost")
			paths = append(paths, observation{sent: float32(sent), retransmitted: float32(lost)})
			crossing = append(crossing, int32(i))
		}
		errorAt := func(rate float64) (sum float64) {
			for _, p := range paths {
				sum += math.Abs(float64(p.retransmitted) - float64(p.sent)*rate)
			}
			return sum
		}

		step := bestStep(0, paths, crossing)
		if want := errorAt(0) - errorAt(step.rate); math.Abs(want-step.gain) > 1e-6 {
			t.Fatalf("%+v should have the gain %v", step, want)
		}
		for rate := 0.0; rate <= 1; rate += 0.01 {
			if errorAt(rate) < errorAt(step.rate)-1e-6 {
				t.Fatalf("%+v is beaten by the rate %v", step, rate)
			}
		}
	})
}
