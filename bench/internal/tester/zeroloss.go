package tester

// A Trial sends at a rate, and says whether every frame arrived. It also returns the rate that it really offered,
// which is lower than the rate asked for if the generator is at its limit.
type Trial func(perSecond float64) (offered float64, lossless bool, err error)

// ZeroLossRate finds the throughput of RFC 2544, section 26.1: the highest rate at which every frame sent arrives.
// It searches from 0 to maxRate by bisection, to within 1% of maxRate.
func ZeroLossRate(maxRate float64, trial Trial) (float64, error) {
	best := 0.0
	low, high := 0.0, maxRate
	for rate := maxRate; high-low > maxRate/100; rate = (low + high) / 2 {
		offered, lossless, err := trial(rate)
		switch {
		case err != nil:
			return 0, err
		case lossless:
			low = rate
			best = max(best, offered)
		default:
			high = rate
		}
	}
	return best, nil
}
