package bench

import (
	"fmt"
	"testing"

	"volur/dataplane"
	"volur/topo/graph"
)

func openMemoryHop(t testing.TB, routes int) *memoryHop {
	h, err := newMemoryHop(routes)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := h.plane.Close(); err != nil {
			t.Error(err)
		}
	})
	return h
}

func TestAHopAllocatesNothingAndUsesEveryUplink(t *testing.T) {
	h := openMemoryHop(t, 1000)
	if allocations := testing.AllocsPerRun(10, func() { h.forward(10_000) }); allocations != 0 {
		t.Errorf("%v allocations for 10,000 frames", allocations)
	}
	for i, uplink := range h.uplinks {
		if share := float64(uplink.sent) / float64(h.offered); share < 0.24 || share > 0.26 {
			t.Errorf("uplink %d carried %.3f of the frames", i, share)
		}
	}
}

// BenchmarkHop times one frame through one switch and two link models.
func BenchmarkHop(b *testing.B) {
	for _, routes := range []int{100, 100_000} {
		b.Run(fmt.Sprint(routes, " routes"), func(b *testing.B) {
			h := openMemoryHop(b, routes)
			b.ReportAllocs()
			b.ResetTimer()
			h.forward(b.N)
		})
	}
}

func openMemoryFabric(t testing.TB, preset string, balance dataplane.Balance) *memoryFabric {
	f, err := newMemoryFabric(preset, balance)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := f.plane.Close(); err != nil {
			t.Error(err)
		}
	})
	return f
}

func TestTagsAllocateNothingAndReachTheHostsAsFeedback(t *testing.T) {
	for _, balance := range dataplane.Balances {
		f := openMemoryFabric(t, sixLeaves, balance)
		f.forward(300_000) // The egress queues grow to their full size.
		if allocations := testing.AllocsPerRun(10, func() { f.forward(10_000) }); allocations != 0 {
			t.Errorf("%s: %v allocations for 10,000 frames", balance, allocations)
		}

		// The capture takes the Ethernet headers of the frames to the first host.
		capture := f.plane.Capture([]graph.Direction{{Link: 0, Side: 1}}, 14)
		f.forward(10_000)
		frames, _ := capture.Read()
		last := frames[len(frames)-1].Data
		hasFeedback := last[6] == 0x7a // Congestion feedback rides in the source MAC address.
		offered := len(f.hosts) * f.offered
		if hasFeedback != (balance == dataplane.BalanceTags) || f.delivered() < offered*99/100 {
			t.Errorf("%s: %d of %d frames came, the last with % x", balance, f.delivered(), offered, last)
		}
	}
}

// BenchmarkFabric times one frame through three switches and four link models.
func BenchmarkFabric(b *testing.B) {
	for _, preset := range []string{twoLeaves, sixLeaves} {
		for _, balance := range dataplane.Balances {
			b.Run(fmt.Sprint(preset, " ", balance), func(b *testing.B) {
				f := openMemoryFabric(b, preset, balance)
				b.ResetTimer()
				f.forward(b.N)
			})
		}
	}
}
