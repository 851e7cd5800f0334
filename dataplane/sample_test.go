package dataplane_test

import (
	"math"
	"testing"
	"time"

	"volur/dataplane"
	"volur/topo/graph"
)

func TestASampleCountsWhatHasLeftAndNotWhatIsQueued(t *testing.T) {
	for name, change := range map[string]func(*dataplane.Config){
		"one worker":  func(*dataplane.Config) {},
		"two workers": twoWorkers,
		"on veths":    onVeths,
	} {
		t.Run(name, func(t *testing.T) {
			// The link sends a byte each microsecond, and the burst fills its queue at once.
			r := newRig(t, chain(t, "rate: 8Mbit, delay: 0s, buffer: 20KB"), change)
			r.send(a, 30, r.udp(a, c, 1000).Bytes())
			r.pass(5 * time.Millisecond)

			samples, _ := r.Sample([]graph.Direction{middle})
			got := samples[0]
			left := float64(r.stats().Links[middle.Index()].Queue)
			wantArea := (left + 2500) * 0.005
			if math.Abs(float64(got.SentBytes)-5000) > 2 || math.Abs(got.QueueArea-wantArea) > 0.1 {
				t.Errorf("got %+v, want 5000 bytes sent and an area of %g", got, wantArea)
			}
			if got.Drops == 0 || got.Drops != uint64(r.drops()["queue_full"]) || float64(got.QueuePeak) <= left {
				t.Errorf("got %+v, with the drops %v and %g bytes still queued", got, r.drops(), left)
			}
		})
	}
}
