package hostconfig

import "testing"

func TestTheMinimumRTOFollowsALargeScale(t *testing.T) {
	// A minimum of 0 leaves Linux's own, which is 200 ms.
	for scale, wantMilliseconds := range map[int]int{1: 0, 200: 0, 201: 201, 2000: 2000, 100_000: 60_000} {
		metrics := minRTOMetrics(scale)
		if metrics.RtoMin != wantMilliseconds || metrics.RtoMinLock != (wantMilliseconds > 0) {
			t.Errorf("scale %d gives %d ms, locked: %v", scale, metrics.RtoMin, metrics.RtoMinLock)
		}
	}
}
