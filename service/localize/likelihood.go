package localize

import "math"

// Losses are reckoned as hazards, -ln(1-loss), which add up along a path. Evidence is in nats.
//
// Each count is binomial, but it can never weigh more than a cap. So neither one flow that meets a
// full queue nor one path that was mispredicted can make or break a suspect.
const (
	// The hazards of a healthy path.
	tcpBackground, probeBackground = 5e-5, 1e-5
	// The caps on the cost of more loss than is explained, and of less.
	tcpSurplusCap, tcpDeficitCap, probeCap = 5, 4.5, 9
	// One loss often makes TCP retransmit several packets, so its counts weigh less.
	tcpWeight = 0.75

	// TCP retransmits a loss late, in another count, and the more so the more it loses. So at no cost it
	// may be off by a factor of tcpLeeway, and of tcpSpread more for each unit of hazard.
	tcpLeeway, tcpSpread = 1.25, 8
)

// A binomial is so many packets lost and kept.
type binomial struct {
	lost, kept float32
	// hazard is the one that fits best, and fit the log-likelihood there.
	hazard, fit float32
}

func newBinomial(lost, sent float64) binomial {
	b := binomial{lost: float32(lost), kept: float32(sent - lost)}
	if lost > 0 {
		b.hazard = math.MaxFloat32
	}
	if lost > 0 && lost < sent {
		hazard := hazardOf(lost / sent)
		b.hazard, b.fit = float32(hazard), float32(lost*math.Log(lost/sent)-(sent-lost)*hazard)
	}
	return b
}

// deviance is how much lower the log-likelihood is at a hazard.
func (b *binomial) deviance(hazard float64) float64 {
	if b.lost == 0 {
		return float64(b.kept) * hazard
	}
	return max(0, float64(b.fit)-float64(b.lost)*logLoss(hazard)+float64(b.kept)*hazard)
}

// A weighing is an observation, and what the faults that are assumed so far predict for it.
type weighing struct {
	// surely has the losses that nothing else accounts for, and perhaps also those that are excused.
	surely, perhaps binomial
	// hazard is that of its path. slack is more that it may show: from the way back, or from just before or after a fault.
	hazard, slack    float64
	background, cost float64
	slot             int32
	isTCP            bool
}

// newWeighing takes more background for TCP, and the share of its excused losses that count after all.
func newWeighing(o *observation, spilled, doubted float64) weighing {
	sent := float64(max(o.sent, o.perhaps))
	perhaps := float64(o.perhaps)
	surely := float64(o.surely) + doubted*float64(o.perhaps-o.surely)
	w := weighing{surely: newBinomial(surely, sent), perhaps: newBinomial(perhaps, sent), isTCP: o.isTCP, background: probeBackground}
	if o.isTCP {
		w.background = tcpBackground + spilled
	}
	if o.isTCP && surely > 0 {
		// What is retransmitted here may have been sent in an earlier count, among more.
		w.surely = newBinomial(surely, float64(o.sent)+2*perhaps)
	}
	w.cost = w.costWith(0)
	return w
}

func (w *weighing) sent() float64 { return float64(w.perhaps.lost + w.perhaps.kept) }
func (w *weighing) isLossy() bool { return w.surely.lost > 0 }

// isMute reports whether TCP has so much hazard on its path that it says nothing of more.
func (w *weighing) isMute() bool { return w.isTCP && w.hazard > 0.1 }

// costWith is how badly the count fits if its path has that much more hazard.
func (w *weighing) costWith(extra float64) float64 {
	least, most := w.hazard+extra, w.hazard+extra+w.slack
	deficitCap := float64(probeCap)
	surplusCap := float64(probeCap)
	weight := 1.0
	if w.isTCP {
		least = least / (tcpLeeway + tcpSpread*least)
		most = most * (tcpLeeway + tcpSpread*most)
		deficitCap = tcpDeficitCap
		surplusCap = tcpSurplusCap
		weight = tcpWeight
	}
	least, most = least+probeBackground, most+w.background
	switch {
	case float64(w.perhaps.hazard) < least:
		return min(deficitCap, weight*w.perhaps.deviance(least))
	case float64(w.surely.hazard) > most:
		return min(surplusCap, weight*w.surely.deviance(most))
	}
	return 0
}

// divergence is the evidence for one hazard against another that a probe gives on average, if the first is true.
func divergence(truth, other float64) float64 {
	truth, other = truth+probeBackground, other+probeBackground
	return max(1e-12, lossOf(truth)*(logLoss(truth)-logLoss(other))-(1-lossOf(truth))*(truth-other))
}

func hazardOf(loss float64) float64 { return -math.Log1p(-loss) }
func lossOf(hazard float64) float64 { return -math.Expm1(-hazard) }

// logLosses has ln(lossOf) at 32 hazards an octave, from 2^-20 up. Computing it would be most of an analysis.
var logLosses = func() (table [26<<5 + 1]float64) {
	for i := range table {
		table[i] = math.Log(lossOf(math.Float64frombits(firstTabled + uint64(i)<<tableShift)))
	}
	return table
}()

const firstTabled, tableShift = (1023 - 20) << 52, 52 - 5

// logLoss is for a hazard of at least the background's.
func logLoss(hazard float64) float64 {
	offset := math.Float64bits(hazard) - firstTabled
	i := offset >> tableShift
	if i >= uint64(len(logLosses)-1) {
		return 0
	}
	return logLosses[i] + (logLosses[i+1]-logLosses[i])*float64(offset&(1<<tableShift-1))/(1<<tableShift)
}
