package delay

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
	"volur/topo/graph"
)

const ms = time.Millisecond

// At this scale a link of the fat tree has 50 Mbit/s, and a full queue takes 40 ms.
const scale = 20

var fatTree, _ = graph.Preset("fattree:4")

// A rig makes up trains on some paths of the fat tree.
type rig struct {
	*Monitor
	now time.Time
}

func newRig() *rig { return &rig{Monitor: NewMonitor(fatTree, scale), now: time.Unix(1000, 0)} }

func withoutECN() *graph.Topology {
	t, _ := graph.Preset("fattree:4")
	for i := range t.Links {
		t.Links[i].Shapes[0].ECN = 0
		t.Links[i].Shapes[1].ECN = 0
	}
	return t
}

func path(nodes ...string) (directions []graph.Direction) {
	for i := 1; i < len(nodes); i++ {
		between, err := fatTree.Between(nodes[i-1], nodes[i])
		if err != nil {
			panic(err)
		}
		directions = append(directions, between[0])
	}
	return directions
}

// These paths share only the link from tor1 to agg1, but for the last, which avoids it.
var (
	first    = path("h1", "tor1", "agg1", "tor2", "h3")
	second   = path("h2", "tor1", "agg1", "core1", "agg3", "tor3", "h5")
	avoiding = path("h1", "tor1", "agg2", "tor2", "h3")
)

// lost stands for the excess of a probe that did not arrive.
const lost = -time.Hour

func (r *rig) train(directions []graph.Direction, excesses ...time.Duration) *Train {
	t := &Train{Forward: directions, SentAt: r.now}
	for _, excess := range excesses {
		t.Probes = append(t.Probes, Probe{IsTimed: excess != lost, Delay: r.expect(t).delay + excess})
	}
	return t
}

// judge observes a train, and returns Q for each probe that met a queue and a dot for any other.
func (r *rig) judge(t *Train) (text string) {
	r.Observe(t)
	for _, isQueued := range r.Queued(t) {
		text += map[bool]string{true: "Q", false: "."}[isQueued]
	}
	return text
}

// hold sends trains for four seconds while the link from tor1 to agg1 adds an excess and passes some of each burst.
func (r *rig) hold(excess func(round int) time.Duration, burstPasses int) {
	for round := range 20 {
		r.now = r.now.Add(200 * ms)
		r.Observe(r.train(avoiding, 0, 0))
		for _, directions := range [][]graph.Direction{first, second} {
			r.Observe(r.train(directions, excess(round), excess(round)))
			if r.WantsBurst(directions, r.now) {
				burst := r.train(directions, slices.Repeat([]time.Duration{lost}, BurstProbes)...)
				burst.IsBurst = true
				for i := range burstPasses {
					burst.Probes[i].IsTimed = true
				}
				r.Observe(burst)
			}
		}
	}
}

func steady(excess time.Duration) func(int) time.Duration {
	return func(int) time.Duration { return excess }
}

func TestALossIsJudgedByTheDelaysOfItsNeighbours(t *testing.T) {
	for want, excesses := range map[string][]time.Duration{
		"....":    {0, lost, ms / 5, 0},
		"QQQ":     {39 * ms, lost, 40 * ms},
		"QQ":      {3 * ms, lost}, // The buffer may be smaller than the topology says.
		"...QQQQ": {3 * ms, lost, 4 * ms, 4 * ms, lost, 30 * ms, lost},
		"QQQQ":    {15 * ms, lost, 15 * ms, 80 * ms}, // One of two queues may be full.
	} {
		r := newRig()
		if got := r.judge(r.train(first, excesses...)); got != want {
			t.Errorf("%v: got %s, want %s", excesses, got, want)
		}
	}
}

func TestAShortQueueExcusesOnlyLargeProbes(t *testing.T) {
	r := newRig()
	padded := func(excesses ...time.Duration) *Train {
		train := r.train(first, excesses...)
		train.Bytes = 1500
		for i := range train.Probes {
			train.Probes[i].Delay += 4 * (r.FrameTime(first[0], 1500) - r.FrameTime(first[0], 0))
		}
		return train
	}
	r.judge(r.train(second, 20*ms))
	r.judge(padded(20 * ms))

	got := []string{
		r.judge(r.train(first, 6*ms, lost)),
		r.judge(padded(6*ms, lost)),
		r.judge(padded(0, lost)),
	}
	if !slices.Equal(got, []string{"..", "QQ", ".."}) {
		t.Errorf("got %v", got)
	}
}

func TestWhetherAProbeWasLostMakesNoDifferenceInASteadyTrain(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		excess := time.Duration(rapid.IntRange(0, 5000).Draw(t, "excess")) * time.Microsecond
		excesses := rapid.SliceOfN(rapid.SampledFrom([]time.Duration{excess, lost}), 1, 20).Draw(t, "train")
		r := newRig()
		queued := r.Queued(r.train(first, excesses...))
		if len(slices.Compact(queued)) != 1 {
			t.Fatalf("got %v", queued)
		}
	})
}

func TestATrainThatVanishedIsJudgedByTheOthersOnItsLinks(t *testing.T) {
	r := newRig()
	r.judge(r.train(second, 40*ms, lost))
	if got := r.judge(r.train(first, lost, lost)); got != "QQ" {
		t.Errorf("beside a queue: %s", got)
	}
	r.now = r.now.Add(2 * time.Second)
	if got := r.judge(r.train(first, lost, lost)); got != ".." {
		t.Errorf("long after a queue: %s", got)
	}
}

func TestEchoesAreNotTrustedWhereREDMarksTheWayBack(t *testing.T) {
	r := newRig()
	r.topology = withoutECN()
	marked := r.train(second, 0, 0)
	marked.Probes[0].IsMarked = true
	if got := r.judge(marked); got != "QQ" {
		t.Errorf("the marked train: %s", got)
	}
	echo := r.train(path("h3", "tor2", "agg1", "tor1", "h1"), 0, lost)
	echo.Reverse = first
	if got := r.judge(echo); got != "QQ" {
		t.Errorf("the echoes: %s", got)
	}
}

func TestARisenDelayIsNamedAndIsNoQueue(t *testing.T) {
	r := newRig()
	r.hold(steady(0), BurstProbes)
	r.hold(steady(10*ms), BurstProbes)
	if got := fmt.Sprint(r.Delayed(r.now)); got != "[link tor1 agg1 (one way)]" || r.Delayed(r.now)[0].Added != 10*ms {
		t.Errorf("got %+v", r.Delayed(r.now))
	}
	if got := r.judge(r.train(first, 10*ms, lost, 10*ms, 10*ms, 14*ms)); got != "...QQ" {
		t.Errorf("got %s", got)
	}

	r.Observe(r.train(first, 0))
	r.hold(steady(0), BurstProbes)
	if got := r.Delayed(r.now); len(got) > 0 {
		t.Errorf("afterwards: %v", got)
	}
}

func TestAQueueIsNoRisenDelay(t *testing.T) {
	for name, fill := range map[string]func(*rig){
		"always full": func(r *rig) { r.hold(steady(16*ms), BurstProbes/2) },
		"a sawtooth": func(r *rig) {
			r.hold(func(round int) time.Duration { return time.Duration(4+2*(round%7)) * ms }, BurstProbes)
		},
	} {
		r := newRig()
		fill(r)
		if got := r.judge(r.train(first, 16*ms, lost)); got != "QQ" || len(r.Delayed(r.now)) > 0 {
			t.Errorf("%s: got %s and %v", name, got, r.Delayed(r.now))
		}
	}

	r := newRig()
	rates := make([]float64, 2*len(fatTree.Links))
	rates[first[1].Index()] = 4000
	r.SetTCPRates(rates)
	r.hold(steady(10*ms), BurstProbes)
	if got := r.Delayed(r.now); len(got) > 0 {
		t.Errorf("TCP with a fixed window: %v", got)
	}
}

func TestTheOffsetBetweenTwoClocksIsWithinItsStatedError(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		span := func(name string, limit time.Duration) time.Duration {
			return time.Duration(rapid.Int64Range(0, int64(limit)).Draw(t, name))
		}
		offsets := map[string]time.Duration{"a": span("a", time.Hour), "b": span("b", time.Hour)}
		var clocks Clocks
		var now time.Duration
		for range rapid.IntRange(1, 5).Draw(t, "calls") {
			for _, address := range []string{"a", "b"} {
				call := Call{Sent: now}
				call.Called = call.Sent + span("out", 5*ms) + offsets[address]
				call.Answered = call.Called + span("work", time.Second)
				call.Returned = call.Answered - offsets[address] + span("back", 5*ms)
				clocks.Observe(address, call)
				now = call.Returned
			}
		}
		ahead, maxError := clocks.Between("a", "b", now)
		if (ahead-(offsets["b"]-offsets["a"])).Abs() > maxError+2 || maxError > 11*ms {
			t.Fatalf("got %v ± %v for %v", ahead, maxError, offsets)
		}
	})
}
