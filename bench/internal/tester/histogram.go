package tester

import (
	"math"
	"math/bits"
	"time"
)

const histogramPrecision = 5 // bits, for an error of 3% at most

// A histogram counts durations in buckets of equal relative width.
type histogram [64 << histogramPrecision]uint64

func (h *histogram) add(d time.Duration) {
	shift := max(0, bits.Len64(uint64(max(d, 0)))-histogramPrecision-1)
	h[shift<<histogramPrecision+int(max(d, 0)>>shift)]++
}

func (h *histogram) merge(other *histogram) {
	for i, count := range other {
		h[i] += count
	}
}

// quantile returns the upper end of the bucket that holds it, or 0 if there is nothing.
func (h *histogram) quantile(q float64) time.Duration {
	var total uint64
	for _, count := range h {
		total += count
	}
	left := int64(math.Ceil(q * float64(total)))
	for i, count := range h {
		left -= int64(count)
		if left <= 0 && count > 0 {
			shift := max(0, i>>histogramPrecision-1)
			return time.Duration(i-shift<<histogramPrecision+1)<<shift - 1
		}
	}
	return 0
}
