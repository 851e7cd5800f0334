package localize

import "math"

// The additive loss that a path without faults may show, even in a fabric without a background loss.
const (
	tcpBackground   = 5e-5
	probeBackground = 1e-5
)

// The cost of one count is capped, in nats. So neither one flow that meets a full queue nor one path that was
// mispredicted can make or clear a suspect.
const (
	// tcpSurplusCap applies when TCP lost more than is predicted, and tcpDeficitCap when it lost less.
	tcpSurplusCap = 5
	tcpDeficitCap = 4.5
	probeCap      = 9
	// A count of more packets than this stands for many reports, and its caps grow with the logarithm of its size.
	largeCount = 2000
)

// capFactor returns how much the caps of a count of some packets are raised.
func capFactor(sent float64) float32 {
	if sent <= largeCount {
		return 1
	}
	return float32(1 + math.Log(sent/largeCount))
}

const (
	// tcpWeight scales down the cost of TCP's counts, because one loss often makes TCP retransmit several packets.
	tcpWeight = 0.75

	// TCP retransmits late, so a loss may show in a later count, and more often so at a high loss. A count of TCP
	// therefore costs nothing while it is within a factor of tcpTolerance + tcpToleranceSlope*loss of the prediction.
	tcpTolerance      = 1.25
	tcpToleranceSlope = 8

	// saturatingLoss is the additive loss above which TCP's counts tell nothing about further loss on the same path.
	saturatingLoss = 0.1
)

// toAdditive converts a loss rate to an additive loss.
func toAdditive(rate float64) float64 { return -math.Log1p(-rate) }

// toRate converts an additive loss to a loss rate.
func toRate(additive float64) float64 { return -math.Expm1(-additive) }

// A binomial is a sample of packets, each of which was lost or delivered.
type binomial struct {
	lost, delivered float32
	// estimate is the maximum-likelihood estimate of the additive loss.
	estimate float32
	// maxLogLikelihood is the log-likelihood of the sample at that estimate.
	maxLogLikelihood float32
}

func newBinomial(lost, sent float64) binomial {
	b := binomial{lost: float32(lost), delivered: float32(sent - lost)}
	switch {
	case lost > 0 && lost < sent:
		estimate := toAdditive(lost / sent)
		b.estimate = float32(estimate)
		b.maxLogLikelihood = float32(lost*math.Log(lost/sent) - (sent-lost)*estimate)
	case lost > 0: // Every packet was lost.
		b.estimate = math.MaxFloat32
	}
	return b
}

// probeSample is newBinomial for probes. A count with more losses than one train can have is scaled down, or it would
// fix the rate so exactly that no loss in lossGrid fitted it.
func probeSample(lost, sent float64) binomial {
	scale := maxProbesPerPath / max(maxProbesPerPath, lost)
	return newBinomial(scale*lost, scale*sent)
}

// logLikelihoodRatio returns how far below its maximum the sample's log-likelihood is at an additive loss.
func (b *binomial) logLikelihoodRatio(additive float64) float64 {
	if b.lost == 0 {
		return float64(b.delivered) * additive
	}
	return max(0, float64(b.maxLogLikelihood)-float64(b.lost)*logRate(additive)+float64(b.delivered)*additive)
}

// A residual compares one observation with the loss that the assumed hypotheses predict for it.
type residual struct {
	// low is the sample with the observation's minLost as its losses, and high the sample with its maxLost.
	low, high binomial
	// predicted is the additive loss of the assumed hypotheses on the observation's path.
	predicted float64
	// slack is further additive loss that the observation may show at no cost. It comes from hypotheses on the path of
	// the ACKs, and from hypotheses that begin just after the observation or end just before it.
	slack float64
	// cost is kept equal to costWith(0).
	cost float64
	// background is the additive loss that the observation may show without any fault.
	background float32
	capFactor  float32
	// slot counts from the slot of the oldest observation.
	slot int32

	// These fields are the observation's, and say which scopes include it.
	pair        hostPair
	probeBytes  uint16
	isTCP, ipv6 bool
}

// newResidual returns an observation's residual in a network without faults, in which its path may show a background
// loss. Of the losses that congestion may explain, the share unexplainedShare counts as unexplained.
func newResidual(o *observation, background, unexplainedShare float64) residual {
	sent := float64(max(o.sent, o.maxLost))
	maxLost := float64(o.maxLost)
	minLost := float64(o.minLost) + unexplainedShare*float64(o.maxLost-o.minLost)

	r := residual{
		low:        newBinomial(minLost, sent),
		high:       newBinomial(maxLost, sent),
		background: float32(background),
		capFactor:  capFactor(sent),
		pair:       o.hostPair,
		probeBytes: o.probeBytes,
		isTCP:      o.isTCP,
		ipv6:       o.ipv6,
	}
	if !o.isTCP {
		r.low = probeSample(minLost, sent)
		r.high = probeSample(maxLost, sent)
	}
	if o.isTCP && minLost > 0 {
		// The retransmitted packets may first have been sent in an earlier count, among more packets than this one has.
		r.low = newBinomial(minLost, float64(o.sent)+2*maxLost)
	}
	r.cost = r.costWith(0)
	return r
}

func (r *residual) sent() float64 { return float64(r.high.lost + r.high.delivered) }

// isLossy reports whether the observation has losses that congestion does not explain.
func (r *residual) isLossy() bool { return r.low.lost > 0 }

// isSaturated reports whether the observation is of TCP, on a path so lossy that it tells nothing about further loss.
func (r *residual) isSaturated() bool { return r.isTCP && r.predicted > saturatingLoss }

// costWith returns how badly the observation would fit, in nats, if its path had an extra additive loss. The prediction
// is a range, and an observation within the range costs nothing.
func (r *residual) costWith(extra float64) float64 {
	lower := r.predicted + extra
	upper := r.predicted + extra + r.slack
	deficitCap := float64(probeCap)
	surplusCap := float64(probeCap)
	weight := 1.0
	if r.isTCP {
		lower /= tcpTolerance + tcpToleranceSlope*lower
		upper *= tcpTolerance + tcpToleranceSlope*upper
		deficitCap = tcpDeficitCap
		surplusCap = tcpSurplusCap
		weight = tcpWeight
	}
	lower += probeBackground
	upper += float64(r.background)

	switch {
	case float64(r.high.estimate) < lower:
		return min(deficitCap*float64(r.capFactor), weight*r.high.logLikelihoodRatio(lower))
	case float64(r.low.estimate) > upper:
		return min(surplusCap*float64(r.capFactor), weight*r.low.logLikelihoodRatio(upper))
	}
	return 0
}

// divergence returns the Kullback-Leibler divergence between two additive losses, for one probe. That is the evidence,
// in nats, that a probe gives on average for the actual loss and against the other. The result is never zero.
func divergence(actual, other float64) float64 {
	actual += probeBackground
	other += probeBackground
	rate := toRate(actual)
	return max(1e-12, rate*(logRate(actual)-logRate(other))-(1-rate)*(actual-other))
}

// The table of logarithms is indexed by the bits of a float64: its exponent and the top 5 bits of its mantissa. So the
// table has 32 entries for each power of two. It covers the additive losses from 2^-20 to 2^6.
const (
	logTableFirstBits = (1023 - 20) << 52
	logTableShift     = 52 - 5
	logTableLen       = 26<<5 + 1
)

// logTable holds ln(toRate(x)). Computing that for each observation would take most of the time of an analysis.
var logTable = func() (table [logTableLen]float64) {
	for i := range table {
		additive := math.Float64frombits(logTableFirstBits + uint64(i)<<logTableShift)
		table[i] = math.Log(toRate(additive))
	}
	return table
}()

// logRate returns ln(toRate(additive)) by linear interpolation in logTable. The additive loss must be at least
// probeBackground.
func logRate(additive float64) float64 {
	const step = 1 << logTableShift
	offset := math.Float64bits(additive) - logTableFirstBits
	i := offset / step
	if i >= logTableLen-1 {
		return 0 // The rate is as good as 1.
	}
	return logTable[i] + (logTable[i+1]-logTable[i])*float64(offset%step)/step
}
