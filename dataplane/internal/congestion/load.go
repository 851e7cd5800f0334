package congestion

import (
	"math"
	"sync/atomic"

	"volur/topo/graph"
)

// alpha is the share of a link's load that decays in each period.
const alpha = 1.0 / periodsPerTau

// decayFactors has the share of a load that is left after each number of periods. After more, nothing is left.
var decayFactors = func() (factors [64]float32) {
	for periods := range factors {
		factors[periods] = float32(math.Pow(1-alpha, float64(periods)))
	}
	return factors
}()

// A Load is one worker's view of CONGA's discounting rate estimator for a link direction. The worker counts its
// own bytes, and merges them with those of the other workers once a period.
type Load struct {
	// Metric is the result of the last Sample.
	Metric uint8

	merged    float32 // the decayed bytes of all workers, as of the last merge
	unmerged  float32 // this worker's bytes since then
	period    uint32  // that of the last merge
	lastCount uint64  // the byte counter at the last Sample
	shared    *estimator
}

// NewLoad returns a worker's view of the load on a direction.
func (s *Shared) NewLoad(d graph.Direction) Load { return Load{shared: &s.estimators[d.Index()]} }

// Sample updates the metric. The count is the bytes that the worker has put on the wire in all, and byteTime
// is the ticks that one byte takes.
func (l *Load) Sample(m *Meter, count uint64, byteTime float64) {
	if count < l.lastCount { // The counters were reset.
		l.lastCount = 0
	}
	l.unmerged += float32(int64(count - l.lastCount))
	l.lastCount = count

	if l.period != m.period {
		own, _ := decay(l.unmerged, l.period, m.period)
		l.merged = l.shared.add(own, m.period)
		l.unmerged = 0
		l.period = m.period
	}
	metric := int(float64(l.merged+l.unmerged) * byteTime * m.metricPerTick)
	l.Metric = uint8(min(metric, m.maxMetric))
}

// An estimator is the decayed bytes of all workers on a direction. So that one compare-and-swap updates it, a
// word holds the period of the last update in its high half, and the bytes as a float32 in its low half.
type estimator struct {
	word atomic.Uint64
}

// add merges one worker's bytes, and returns the total.
func (e *estimator) add(bytes float32, now uint32) float32 {
	for {
		word := e.word.Load()
		before, period := decay(math.Float32frombits(uint32(word)), uint32(word>>32), now)
		total := before + bytes
		if bytes == 0 || e.word.CompareAndSwap(word, uint64(period)<<32|uint64(math.Float32bits(total))) {
			return total
		}
	}
}

// decay returns what is left of some bytes between two periods, and the period that this holds for.
// The first period may be the later one, since another worker can be a little ahead.
func decay(bytes float32, from, to uint32) (left float32, period uint32) {
	const maxAhead = 1 << 16
	switch elapsed := to - from; {
	case elapsed < uint32(len(decayFactors)):
		return bytes * decayFactors[elapsed], to
	case -elapsed < maxAhead:
		return bytes, from
	}
	return 0, to
}
