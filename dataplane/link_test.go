package dataplane_test

import (
	"bytes"
	"encoding/binary"
	"maps"
	"math"
	"slices"
	"testing"
	"time"

	"volur/dataplane"
	"volur/internal/input/units"
	"volur/topo/graph"
)

// A frame of 1226 bytes is 1250 on the wire, and takes 100 µs at 100 Mbit/s.
const (
	frameSize = 1226
	frameTime = 100 * time.Microsecond
)

// arrivals runs a test's traffic and returns what crossed the middle link.
func (r *rig) arrivals(traffic func()) []dataplane.CapturedFrame {
	capture := r.Capture([]graph.Direction{middle}, 64)
	defer capture.Close()
	traffic()
	r.pass(time.Minute)
	seen, missed := capture.Read()
	if missed > 0 {
		r.t.Fatalf("the capture missed %d", missed)
	}
	return seen
}

func TestAFrameTakesItsSendingTimePlusTheDelay(t *testing.T) {
	for _, scale := range []int{1, 10} {
		r := newRig(t, chain(t, "rate: 100Mbit, delay: 5ms"), func(config *dataplane.Config) { config.Scale = scale })
		r.send(a, 1, r.udp(a, c, frameSize).Bytes())
		r.pass(time.Duration(scale)*(5*time.Millisecond+frameTime) - 1)
		early := len(r.hosts[c].Take())
		r.pass(1)
		if early != 0 || len(r.hosts[c].Take()) != 1 {
			t.Errorf("at scale %d it did not arrive at the very nanosecond", scale)
		}
	}
}

func TestABurstFillsTheBufferAndDrainsAtTheRate(t *testing.T) {
	r := newRig(t, chain(t, "rate: 100Mbit, buffer: 125KB"))
	seen := r.arrivals(func() { r.send(a, 150, r.udp(a, c, frameSize).Bytes()) })
	wantDrops := map[string]int{"queue_full": 50}
	if len(seen) != 100 || seen[99].At.Sub(seen[0].At) != 99*frameTime || !maps.Equal(r.drops(), wantDrops) {
		t.Errorf("%d frames in %v; drops %v", len(seen), seen[len(seen)-1].At.Sub(seen[0].At), r.drops())
	}
	if longest := r.stats().Links[middle.Index()].LongestQueue; longest != 99*1250 {
		t.Errorf("the longest queue is %d", longest)
	}
}

func TestALateWorkerLosesNoCapacityAndInventsNoQueue(t *testing.T) {
	r := newRig(t, chain(t, "rate: 100Mbit, buffer: 10KB, ecn: 2KB"))
	spec := r.udp(a, c, frameSize)
	spec.ECN = 1
	for i := range 1000 {
		r.hosts[a].Deliver(0, r.Stamped(time.Duration(i)*frameTime, spec.Bytes()))
	}
	r.pass(1000 * frameTime)
	link := r.stats().Links[middle.Index()]
	if len(r.hosts[c].Take()) != 1000 || link.Marked > 0 || link.LongestQueue > 0 || r.stats().Late != 989 {
		t.Errorf("got %+v and %d late", link, r.stats().Late)
	}
}

func TestFlowsThatMeetAreServedInOrderOfTime(t *testing.T) {
	r := newRig(t, chain(t, "rate: 100Mbit, buffer: 10KB"))
	for i := range 2000 { // Together they just fill the link, and each ring is read in several batches.
		r.hosts[i%2].Deliver(0, r.Stamped(time.Duration(i)*frameTime, r.udp(i%2, c, frameSize).Bytes()))
	}
	r.pass(time.Second)
	link := r.stats().Links[middle.Index()]
	if len(r.hosts[c].Take()) != 2000 || link.LongestQueue > 1250 {
		t.Errorf("got %+v", link)
	}
}

func TestSeveralWorkersShareARateAndKeepFlowsInOrder(t *testing.T) {
	r := newRig(t, chain(t, "rate: 100Mbit, buffer: 1MB"), twoWorkers)
	seen := r.arrivals(func() {
		for i := range 400 {
			spec := r.udp(a, c, frameSize)
			spec.ID = uint16(i)
			r.hosts[a].Deliver(i%2, spec.Bytes())
			r.pass(frameTime / 4)
		}
	})
	next := [2]uint16{0, 1}
	for i, frame := range seen {
		id := binary.BigEndian.Uint16(frame.Data[18:])
		if id != next[id%2] || frame.At.Sub(seen[0].At) != time.Duration(i)*frameTime {
			t.Fatalf("frame %d came as number %d, after %v", id, i, frame.At.Sub(seen[0].At))
		}
		next[id%2] += 2
	}
	if len(seen) != 400 {
		t.Errorf("%d came", len(seen))
	}
}

func TestJitterSpreadsDelaysAndKeepsOrder(t *testing.T) {
	r := newRig(t, chain(t, "delay: 1ms, jitter: 400us"))
	spec := r.udp(a, c, 100)
	paced := func(gap time.Duration) []dataplane.CapturedFrame {
		return r.arrivals(func() {
			for spec.ID = 0; spec.ID < 1000; spec.ID++ {
				r.send(a, 1, spec.Bytes())
				r.pass(gap)
			}
		})
	}
	var offsets []time.Duration
	seen := paced(time.Millisecond)
	for i, frame := range seen {
		offsets = append(offsets, frame.At.Sub(seen[0].At)-time.Duration(i)*time.Millisecond)
	}
	spread := slices.Max(offsets) - slices.Min(offsets)
	if spread < 790*time.Microsecond || spread > 800*time.Microsecond {
		t.Errorf("delays spread over %v", spread)
	}
	r.hosts[c].Take()
	paced(time.Microsecond)
	if !slices.IsSortedFunc(r.hosts[c].Take(), func(x, y []byte) int { return bytes.Compare(x[18:20], y[18:20]) }) {
		t.Error("frames overtook each other")
	}
}

func TestECNMarksCapablePacketsAboveTheThreshold(t *testing.T) {
	for ecn, wantMarked := range []int{0, 75, 75} {
		r := newRig(t, chain(t, "rate: 100Mbit, ecn: 30KB"))
		spec := r.udp(a, c, frameSize)
		spec.ECN = uint8(ecn)
		seen := r.arrivals(func() { r.send(a, 100, spec.Bytes()) })
		unmarked := slices.DeleteFunc(seen, func(frame dataplane.CapturedFrame) bool { return frame.Data[15]&3 == 3 })
		if len(unmarked) != 100-wantMarked || len(r.hosts[c].Take()) != 100 { // 24 frames make just 30 KB.
			t.Errorf("with ECN bits %d, %d are unmarked", ecn, len(unmarked))
		}
	}
}

func TestREDMarksOrDropsInProportionToTheQueue(t *testing.T) {
	const count = 8000
	r := newRig(t, chain(t, "rate: 100Mbit, red: {min: 25KB, max: 125KB, probability: 20%, weight: 10%}"))
	spec := r.udp(a, c, frameSize)
	spec.ECN = 2
	r.send(a, 60, spec.Bytes()) // This is 75 KB, half-way between the thresholds.
	for range count {
		r.send(a, 1, spec.Bytes())
		r.pass(frameTime)
	}
	checkBinomial(t, int(r.stats().Links[middle.Index()].Marked), count, 0.1)

	r.pass(time.Second)
	spec.ECN = 0
	r.send(a, 20, spec.Bytes())
	if len(r.drops()) > 0 {
		t.Errorf("the average did not fall while the link was idle: %v", r.drops())
	}
	r.send(a, 300, spec.Bytes())
	if r.drops()["red"] < 150 || r.drops()["queue_full"] > 0 {
		t.Errorf("drops are %v", r.drops())
	}
}

func checkBinomial(t *testing.T, got, trials int, probability float64) {
	t.Helper()
	mean := float64(trials) * probability
	if math.Abs(float64(got)-mean) > 3.3*math.Sqrt(mean*(1-probability)) {
		t.Errorf("got %d of %d, want about %.0f", got, trials, mean)
	}
}

func TestAQueueDrainsAtTheNewRate(t *testing.T) {
	r := newRig(t, chain(t, "rate: 1Mbit"))
	r.send(a, 100, r.udp(a, c, frameSize).Bytes())
	r.SetShape(middle, graph.Shape{Rate: 100 * units.Mbit, Buffer: 256 * units.KB})
	r.send(a, 100, r.udp(a, c, frameSize).Bytes())
	r.pass(150*frameTime + 1)
	if len(r.hosts[c].Take()) != 150 || len(r.drops()) > 0 {
		t.Errorf("drops are %v", r.drops())
	}
}

func TestALinkThatGoesDownLosesWhatIsOnIt(t *testing.T) {
	r := newRig(t, chain(t, "delay: 1ms"))
	frame := r.udp(a, c, 100).Bytes()
	r.send(a, 3, frame)
	r.Update(dataplane.Change{Down: map[int]bool{middle.Link: true}})
	r.exchange(a, frame)
	r.Update(dataplane.Change{Down: map[int]bool{middle.Link: false}})
	if got := r.exchange(a, frame)[c]; len(got) != 1 || !maps.Equal(r.drops(), map[string]int{"link_down": 4}) {
		t.Errorf("%d arrived; drops are %v", len(got), r.drops())
	}
}
