package scheduler

import (
	"testing"
	"time"

	"volur/dataplane/internal/clock"
	"volur/dataplane/internal/link"
	"volur/dataplane/internal/planetest"
	"volur/topo/graph"
)

// A backloggedInput claims to have been read only up to a time.
type backloggedInput struct{ readUpTo clock.Ticks }

func (*backloggedInput) FD() int { return -1 }

func (i *backloggedInput) Read(now clock.Ticks) (int, clock.Ticks) { return 0, min(now, i.readUpTo) }

type countedFlushes int

func (c *countedFlushes) Flush(clock.Ticks) clock.Ticks {
	*c++
	return clock.Never
}

// load puts a frame on a new direction of a timetable at each tick from 1 to count.
func load(t *testing.T, timetable *link.Timetable, count int) *planetest.Sink {
	pool := planetest.Pool(t)
	d := link.NewSet(link.Config{Topology: planetest.Star(t, ""), Scale: 1}, pool).AddPassThrough(graph.Direction{})
	sink := new(planetest.Sink)
	d.Connect(sink, timetable)
	for at := range clock.Ticks(count) {
		d.OfferOne(planetest.Frame(t, pool, make([]byte, 60), at+1))
	}
	return sink
}

func TestSwitchesWaitForAnInputThatIsBehind(t *testing.T) {
	s := New(new(countedFlushes), 0)
	input := &backloggedInput{readUpTo: 40}
	s.AddInput(input)
	switched := load(t, &s.ToSwitches, 100)
	sent := load(t, &s.ToPorts, 100)

	s.Step(70)
	if len(switched.Frames) != 40 || len(sent.Frames) != 70 {
		t.Errorf("%d frames were switched and %d sent, want 40 and 70", len(switched.Frames), len(sent.Frames))
	}
	input.readUpTo = clock.Never
	s.Step(70)
	if len(switched.Frames) != 70 {
		t.Errorf("%d frames were switched once the input had caught up, want 70", len(switched.Frames))
	}
}

func TestABacklogIsSentOverSeveralRounds(t *testing.T) {
	var flushes countedFlushes
	s := New(&flushes, 0)
	sent := load(t, &s.ToPorts, 1000)

	s.round(2000, nil)
	if len(sent.Frames) != minSendBudget || flushes != 1 {
		t.Errorf("one round sent %d frames with %d flushes", len(sent.Frames), flushes)
	}
	s.Step(2000)
	if len(sent.Frames) != 1000 {
		t.Errorf("%d frames were sent in the end", len(sent.Frames))
	}
}

func TestAThreadRunsRequestsUntilItIsStopped(t *testing.T) {
	thread, err := New(new(countedFlushes), 0).Start(ThreadConfig{Epoch: clock.NewEpoch(), CPU: AnyCPU, Scale: 1})
	if err != nil {
		t.Fatal(err)
	}
	served := 0
	for range 100 {
		thread.Do(func() { served++ })
	}
	thread.Stop()
	if served != 100 {
		t.Errorf("%d of 100 requests were served", served)
	}
}

func TestOnlyAWindowWithoutRestIsSaturated(t *testing.T) {
	const millisecond = clock.Ticks(clock.PerSecond / 1000)
	for busyShare, want := range map[clock.Ticks]time.Duration{100: time.Second, 90: 0} {
		var meter LoadMeter
		for at := range clock.Ticks(1000) {
			meter.addBusy(at*millisecond, at*millisecond+busyShare*millisecond/100)
		}
		if meter.Total != (Load{Busy: time.Duration(busyShare) * 10 * time.Millisecond, Saturated: want}) {
			t.Errorf("busy for %d%% of a second gives %+v", busyShare, meter.Total)
		}
	}
}
