package tester

// ZeroLossRate is the throughput of RFC 2544, section 26.1: the highest rate at which every frame
// sent arrives. It halves the interval up to ceiling until that is 1% of it. A trial says what rate
// it really offered, which a generator at its limit leaves below the one asked for.
func ZeroLossRate(ceiling float64, trial func(perSecond float64) (offered float64, lossless bool, err error)) (float64, error) {
	best := 0.0
	low := 0.0
	high := ceiling
	for rate := ceiling; high-low > ceiling/100; rate = (low + high) / 2 {
		offered, lossless, err := trial(rate)
		switch {
		case err != nil:
			return 0, err
		case lossless:
			low, best = rate, max(best, offered)
		default:
			high = rate
		}
	}
	return best, nil
}
