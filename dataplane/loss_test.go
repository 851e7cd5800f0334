package dataplane_test

import (
	"encoding/binary"
	"maps"
	"slices"
	"testing"
	"time"

	"volur/topo/graph"
)

// missing sends numbered frames to a queue of a host, so many at a time, and returns the numbers that do not arrive.
func (r *rig) missing(src, dst, queue, count, atATime int) (numbers []int) {
	const numberAt = 50
	frame := r.udp(src, dst, 64).Bytes()
	arrived := make([]bool, count)
	for first := 0; first < count; first += atATime {
		for i := first; i < min(count, first+atATime); i++ {
			binary.BigEndian.PutUint32(frame[numberAt:], uint32(i))
			r.hosts[src].Deliver(queue, frame)
		}
		r.pass(0)
		r.pass(time.Millisecond)
		for _, got := range r.hosts[dst].Take() {
			arrived[binary.BigEndian.Uint32(got[numberAt:])] = true
		}
	}
	for i := range arrived {
		if !arrived[i] {
			numbers = append(numbers, i)
		}
	}
	return numbers
}

func TestAStandingLossIsBinomialAndRepeatable(t *testing.T) {
	const count = 20_000
	r := newRig(t, chain(t, "loss: 2%"))
	want := r.missing(a, c, 0, count, 1)
	checkBinomial(t, len(want), count, 0.02)
	if !maps.Equal(r.drops(), map[string]int{"link_loss": len(want)}) {
		t.Errorf("%d are missing, and the drops are %v", len(want), r.drops())
	}

	// Jitter takes the link off the fast path.
	for _, settings := range []string{"rate: 10Gbit", "rate: 10Gbit, delay: 9us, jitter: 5us"} {
		got := newRig(t, chain(t, "loss: 2%, "+settings)).missing(a, c, 0, count, 100)
		if !slices.Equal(got, want) {
			t.Errorf("with %s and in batches, other frames are lost", settings)
		}
	}
}

func TestEachDirectionAndWorkerLosesOtherFrames(t *testing.T) {
	const count = 10_000
	r := newRig(t, chain(t, "loss: 10%"), twoWorkers)
	first := r.missing(a, c, 0, count, 100)
	for _, other := range [][]int{r.missing(c, a, 0, count, 100), r.missing(a, c, 1, count, 100)} {
		checkBinomial(t, len(other), count, 0.1)
		both := slices.DeleteFunc(other, func(number int) bool { return !slices.Contains(first, number) })
		checkBinomial(t, len(both), count, 0.1*0.1)
	}
}

func TestAStandingLossComesAfterTheQueueAndCanBeChanged(t *testing.T) {
	r := newRig(t, chain(t, "rate: 100Mbit, buffer: 125KB, loss: 100%"))
	r.send(a, 150, r.udp(a, c, frameSize).Bytes())
	r.pass(time.Second)
	if !maps.Equal(r.drops(), map[string]int{"queue_full": 50, "link_loss": 100}) {
		t.Errorf("the drops are %v", r.drops())
	}
	for _, loss := range []float64{1e-300, 0.5, 0} {
		r.SetShape(middle, graph.Shape{Buffer: 125_000, Loss: loss})
		checkBinomial(t, len(r.missing(a, c, 0, 1000, 100)), 1000, loss)
	}
}
