package tester

import (
	"math"
	"math/bits"
	"time"
)

// histogramPrecision is how many bits of a duration are kept after its leading one. The error is at most 3%.
const histogramPrecision = 5

// A histogram counts durations in buckets of equal relative width.
type histogram [64 << histogramPrecision]uint64

func (h *histogram) add(d time.Duration) {
	ns := uint64(max(d, 0))
	shift := max(0, bits.Len64(ns)-histogramPrecision-1)
	h[shift<<histogramPrecision+int(ns>>shift)]++
}

func (h *histogram) merge(other *histogram) {
	for i, count := range other {
		h[i] += count
	}
}

// quantile returns the upper end of the bucket that holds quantile q, or 0 if the histogram is empty.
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
			keptBits := i - shift<<histogramPrecision
			return time.Duration(keptBits+1)<<shift - 1
		}
	}
	return 0
}
