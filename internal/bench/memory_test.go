package bench

import (
	"fmt"
	"testing"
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

// BenchmarkHop is one frame through one switch and two link models.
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
