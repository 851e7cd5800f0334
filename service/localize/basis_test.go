package localize

import (
	"encoding/json"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
)

func TestLossAtAQueueIsCongestionEvenIfProbesAreLostToo(t *testing.T) {
	for _, queuedShare := range []float64{0.4, 1} {
		f := newFabric(1)
		f.queue = Component{Kind: Link, Nodes: []string{"tor12", "h48"}, OneWay: true}
		f.queuedShare = queuedShare
		for range 12 {
			for src := range 20 {
				incast := f.flow(src, 47, 50)
				incast.Lost = 12
				f.report(incast)
			}
			checkSuspects(t, f.run(1, 50))
		}

		v := f.verdict()
		isPlaced := len(v.Congested) == 1 && v.Congested[0].String() == f.queue.String()
		if !isPlaced || len(v.Unconfirmed) > 0 || v.Basis.Losses != (Losses{Congestion: v.Basis.Losses.Congestion}) {
			t.Errorf("with a queue for %v of the time: %+v", queuedShare, v)
		}
	}
}

func TestAFaultIsFoundWhileItsLinkHasAQueueHalfOfTheTime(t *testing.T) {
	fault := Suspect{Component: component(Link, "agg1", "core1"), Loss: 0.3}
	f := newFabric(1, fault)
	f.queue = fault.Component
	f.queuedShare = 0.5
	checkSuspects(t, f.run(8, 200), fault)
}

func TestAHighBackgroundIsLearntAndAFaultStillStandsOut(t *testing.T) {
	fault := Suspect{Component: component(Link, "agg1", "core1"), Loss: 0.1}
	f := newFabric(1, fault)
	f.background = 0.005
	v := f.run(6, 400)
	checkSuspects(t, v, fault)
	if got := v.Basis.Background.Mean; math.Abs(got/f.background-1) > 0.1 || v.Basis.Losses.Unplaced > 0 {
		t.Errorf("got %+v", v.Basis)
	}
}

func TestEqualFaultsOnTheOnlyPathsAreNoBackground(t *testing.T) {
	v := Localize([]Count{
		{Source: TCP, Src: "a", Dst: "b", Path: "s1", Sent: 50_000, Lost: 1000},
		{Source: TCP, Src: "c", Dst: "d", Path: "s2", Sent: 50_000, Lost: 1000},
	}, Options{})
	if len(v.Suspects) != 2 {
		t.Errorf("got %+v", v)
	}
}

func TestAFewLargeCountsAreEnoughToNameALink(t *testing.T) {
	v := Localize([]Count{
		{Source: TCP, Src: "a", Dst: "c", Path: "left,right", Sent: 80_000, Lost: 24_000},
		{Source: TCP, Src: "b", Dst: "d", Path: "left,right", Sent: 80_000, Lost: 24_000},
		{Source: TCP, Src: "a", Dst: "b", Path: "left", Sent: 80_000},
		{Source: TCP, Src: "c", Dst: "d", Path: "right", Sent: 80_000},
	}, Options{})
	checkSuspects(t, v, Suspect{Component: component(Link, "left", "right"), Loss: 0.3})
}

func TestAVerdictAccountsForWhatItCouldNotJudgeOrPlace(t *testing.T) {
	counts := []Count{
		{Source: TCP, Src: "a", Dst: "b", Path: "s1", Sent: 200, Lost: 40},
		{Source: TCP, Src: "c", Dst: "d", Path: "s2", Sent: 900, Lost: 7, Needless: 2, Excused: 5},
		{Source: TCP, Src: "c", Dst: "d", Path: "s2", Sent: 100},
	}
	for _, options := range []Options{{}, {Method: Paper, Threshold: 0.5}} {
		v := Localize(counts, options)
		b := v.Basis
		want := Losses{Unplaced: 40, Congestion: 5}
		if len(v.Suspects) > 0 || b.Packets != 1200 || b.Paths != 2 || b.Losses != want {
			t.Fatalf("%+v: got %+v", options, v)
		}
		if *b.WorstUnplaced != (LossyPath{Src: "a", Dst: "b", Sent: 200, Lost: 40}) {
			t.Errorf("the worst path is %+v", b.WorstUnplaced)
		}

		// Only ACKs went the other way, and nobody counts those.
		isBackToA := func(c Component) bool { return slices.Equal(c.Nodes, []string{"s1", "a"}) }
		if b.Directions != 8 || b.UnjudgedCount != 4 || !slices.ContainsFunc(b.Unjudged, isBackToA) {
			t.Errorf("got %+v", b)
		}
	}
}

func TestAnEchoTakesOnePathWhateverItsWayBack(t *testing.T) {
	counts := []Count{
		{Source: TCP, Src: "a", Dst: "b", Path: "s1 s2", Sent: 100},
		{Source: Echo, Src: "a", Dst: "b", Path: "s1 s2", ReversePath: "s2 s1", Sent: 10},
		{Source: Echo, Src: "a", Dst: "b", Path: "s1 s2", ReversePath: "s2 s3 s1", Sent: 10},
	}
	if paths := Localize(counts, Options{}).Basis.Paths; paths != 1 {
		t.Errorf("got %d paths", paths)
	}
}

func TestProbesInAFileOfTotalsConfirmAFaultWhateverTheirSize(t *testing.T) {
	for _, bytes := range []int{0, 64, 1500} {
		probes := func(src, dst, path string, lost float64) Count {
			return Count{Source: Probe, Src: src, Dst: dst, Path: path, Sent: 1000, Lost: lost, ProbeBytes: bytes}
		}
		v := Localize([]Count{
			probes("a", "c", "left,right", 500), probes("b", "d", "left,right", 500),
			probes("c", "a", "right,left", 500), probes("a", "b", "left", 0), probes("c", "d", "right", 0),
		}, Options{})
		checkSuspects(t, v, Suspect{Component: component(Link, "left", "right"), Loss: 0.5})
	}
}

func TestAnyCountsGiveAVerdictThatJSONCanHold(t *testing.T) {
	number := rapid.SampledFrom([]float64{0, 0.3, 0.7, 1, 40, 500, 1000, 1e9})
	count := rapid.Custom(func(t *rapid.T) Count {
		return Count{
			Time:        float64(rapid.IntRange(0, 3).Draw(t, "time")),
			Source:      rapid.SampledFrom([]Source{TCP, Probe, Echo}).Draw(t, "source"),
			Src:         rapid.SampledFrom([]string{"a", "b"}).Draw(t, "src"),
			Dst:         "c",
			Path:        rapid.SampledFrom([]string{"s,x,t", "s,y,t"}).Draw(t, "path"),
			ReversePath: "t,x,s",
			Sent:        number.Draw(t, "sent"),
			Lost:        number.Draw(t, "lost"),
			Needless:    number.Draw(t, "needless"),
			Excused:     number.Draw(t, "excused"),
			Queued:      number.Draw(t, "queued"),
			ProbeBytes:  rapid.SampledFrom([]int{0, 700, 1500}).Draw(t, "bytes"),
		}
	})
	property.Check(t, func(t *rapid.T) {
		counts := rapid.SliceOfN(count, 0, 12).Draw(t, "counts")
		for _, method := range Methods {
			if _, err := json.Marshal(Localize(counts, Options{Method: method})); err != nil {
				t.Fatalf("%s: %v", method, err)
			}
		}
	})
}
