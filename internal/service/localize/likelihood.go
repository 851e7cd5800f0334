package localize

import "math"

// Losses are reckoned as hazards, -ln(1-loss), which add up along a path. Evidence is in nats.
//
// Each count is binomial, but it can never weigh more than a cap. So neither one flow that meets a
// full queue nor one path that was mispredicted can make or break a suspect.
type model struct {
	// background is the hazard of a healthy path.
	background float64
	// The count may show from low to high times the hazard at no cost, and need never show more than ceiling.
	low, high, ceiling float64
	// The caps on the cost of more loss than is explained, and of less.
	surplusCap, deficitCap float64
}

var (
	// TCP retransmits a loss late, in another count, and the more so the more it loses.
	tcpModel   = model{background: 5e-5, low: 0.8, high: 1.25, ceiling: 0.4, surplusCap: 7, deficitCap: 6}
	probeModel = model{background: 1e-5, low: 1, high: 1, ceiling: math.Inf(1), surplusCap: 14, deficitCap: 14}
)

// A weighing is an observation, and what the faults that are assumed so far predict for it.
type weighing struct {
	sent, surely, perhaps float64
	// hazard is that of its path. slack is more that it may show: from the way back, or from just before or after a fault.
	hazard, slack float64
	cost          float64
	slot          int32
	isTCP         bool
}

func hazardOf(loss float64) float64 { return -math.Log1p(-loss) }
func lossOf(hazard float64) float64 { return -math.Expm1(-hazard) }

// costWith is how badly the count fits if its path has that much more hazard.
func (w *weighing) costWith(extra float64) float64 {
	m := &probeModel
	if w.isTCP {
		m = &tcpModel
	}
	least := m.background + min(m.ceiling, m.low*(w.hazard+extra))
	if w.perhaps == 0 {
		return min(m.deficitCap, w.sent*least)
	}
	// As a loss is below its hazard, this spares most counts an exponential.
	if w.perhaps < w.sent*least && w.perhaps < w.sent*lossOf(least) {
		return min(m.deficitCap, deviance(w.perhaps, w.sent, least))
	}
	if most := m.background + m.high*(w.hazard+extra+w.slack); w.surely > 0 && w.surely > w.sent*lossOf(most) {
		return min(m.surplusCap, deviance(w.surely, w.sent, most))
	}
	return 0
}

// deviance is the log-likelihood of the best loss for a binomial count, less that of a hazard.
func deviance(lost, sent, hazard float64) float64 {
	d := lost * math.Log(lost/(sent*lossOf(hazard)))
	if kept := sent - lost; kept > 0 {
		d += kept * (math.Log(kept/sent) + hazard)
	}
	return d
}
