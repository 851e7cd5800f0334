package bench

import (
	"slices"
	"time"

	"volur/internal/machine"
)

// quantile returns the value whose rank is nearest to q, which is from 0 to 1.
func quantile(values []float64, q float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return sorted[int(q*float64(len(sorted)-1)+0.5)]
}

// median returns the middle value, or the mean of the two middle values.
func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// peakMegabytes returns the most memory that a process has had resident.
func peakMegabytes(pid int) float64 { return float64(machine.PeakMemory(pid)) / 1e6 }

// whoseTurn says which of two systems, 0 or 1, has turn n. The order is 0, 1, 1, 0 and so on, so that a steady drift
// in the machine's speed favours neither.
func whoseTurn(n int) int { return (n + 1) / 2 % 2 }

// updateFigures sums up the milliseconds that hosts took to learn of a failed link, and of the routes round it.
func updateFigures(updated, converged []float64) sample {
	return sample{
		UpdateP50:    quantile(updated, 0.5),
		UpdateP99:    quantile(updated, 0.99),
		ConvergedP99: quantile(converged, 0.99),
	}
}
