package congestion

import (
	"volur/dataplane/internal/clock"
	"volur/topo/balance"
)

// A link's load decays once a period, and tau is periodsPerTau periods. Its metric is sampled more often than
// that, but not for each packet.
const (
	periodsPerTau = 5
	samplesPerTau = 16
)

// A Meter is one worker's clock and scale for metrics. Its time never goes back.
type Meter struct {
	// SampleInterval is how often a switch should sample its links.
	SampleInterval clock.Ticks

	maxMetric int
	// metricPerTick is what a tick of transmission adds to a link's metric.
	metricPerTick float64
	periodLength  clock.Ticks
	// A stored metric falls by one in each ageStepLength.
	ageStepLength clock.Ticks

	now     clock.Ticks
	period  uint32 // periods since time zero
	ageStep int    // age steps since time zero
	// nextChange is when period or ageStep next grows. It saves Advance two divisions.
	nextChange clock.Ticks
}

// NewMeter returns a meter at time zero. The settings' times must already be scaled.
func NewMeter(s balance.Settings) Meter {
	levels := 1 << s.MetricBits
	tau := clock.FromDuration(s.Tau)
	return Meter{
		SampleInterval: tau / samplesPerTau,
		maxMetric:      levels - 1,
		metricPerTick:  float64(levels) / float64(tau),
		periodLength:   tau / periodsPerTau,
		ageStepLength:  clock.FromDuration(s.MetricAge) / clock.Ticks(levels-1),
	}
}

// Now returns the latest time that was given to Advance.
func (m *Meter) Now() clock.Ticks { return m.now }

// Advance moves the meter's time on.
func (m *Meter) Advance(to clock.Ticks) {
	m.now = max(m.now, to)
	if m.now < m.nextChange {
		return
	}
	period := m.now / m.periodLength
	ageStep := m.now / m.ageStepLength
	m.period = uint32(period)
	m.ageStep = int(ageStep)
	m.nextChange = min((period+1)*m.periodLength, (ageStep+1)*m.ageStepLength)
}

// An agingMetric falls by one in each age step, so that a path which flowlets avoid is tried again.
//
// All workers write it without atomics. It is one word, any value that was written will do, and an atomic store
// would have to wait for the stores to every frame that is being rewritten.
type agingMetric struct {
	zeroAt int // the age step in which it reaches zero
}

func (m *Meter) read(a *agingMetric) uint8 {
	return uint8(min(max(a.zeroAt-m.ageStep, 0), m.maxMetric))
}

// write stores a metric, and reports whether that changed it.
func (m *Meter) write(a *agingMetric, metric uint8) (changed bool) {
	zeroAt := m.ageStep + int(metric)
	if a.zeroAt == zeroAt {
		return false
	}
	a.zeroAt = zeroAt
	return true
}
