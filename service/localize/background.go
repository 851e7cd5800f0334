package localize

// Background is the loss that a fabric's links have without any fault.
type Background struct {
	// Mean is the mean loss rate of a link direction, from 0 to 1.
	Mean float64 `json:"mean"`
	// Spread is the standard deviation of that rate among link directions.
	Spread float64 `json:"spread"`
}

// Until the counts say otherwise, a link direction is taken to lose priorBackground, with a spread as large. That
// belief weighs as much as priorCrossings packets on one link direction.
const (
	priorBackground = 5e-5
	priorCrossings  = 20_000
)

// A background is what has been learnt about the fabric's background loss.
type background struct {
	// lost is the losses, and crossings the packets times the links that they crossed, on the paths that were used.
	lost, crossings float64
	// mean is lost/crossings, drawn towards the prior. variation is the spread as a multiple of it.
	mean, variation float64
	// allLost is the losses of all paths, used or not.
	allLost float64
}

// allowance returns the additive loss that a path of some links may have before it stands out.
func (b *background) allowance(links int) float64 {
	// The spread is measured on whole paths, so it already includes what the other links of a path add.
	const meanFactor, deviations = 1.25, 3.5
	return b.mean * (meanFactor*float64(links) + deviations*b.variation)
}

// isEvident reports whether the counts show that the fabric's links do lose packets.
func (b *background) isEvident() bool {
	// Heavy faults make TCP retransmit a little on other paths too.
	const minLost, minMean, minShare = 30, 3e-6, 0.05
	return b.lost >= max(minLost, minShare*b.allLost) && b.mean >= minMean
}

// measured returns the background as a verdict reports it, without the prior.
func (b *background) measured() Background {
	if b.lost <= 0 || b.crossings <= 0 { // Rounding may leave either just below zero.
		return Background{}
	}
	mean := min(b.mean, b.lost/b.crossings)
	return Background{Mean: mean, Spread: mean * b.variation}
}
