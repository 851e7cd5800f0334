package dataplane

import (
	"math"
	"sync/atomic"

	"volur/dataplane/packet"
	"volur/topo/balance"
)

// A link's load decays by alpha once a period, so that tau is periodsInTau of them. Its metric is sampled
// more often than that, and not for each packet.
const alpha, periodsInTau, samplesInTau = 0.2, 5, 16

// decays has what is left of a load after so many periods. After more, nothing is.
var decays = func() (left [64]float32) {
	for periods := range left {
		left[periods] = float32(math.Pow(1-alpha, float64(periods)))
	}
	return left
}()

// A load is one worker's view of CONGA's discounting rate estimator, for the link that a port sends on.
type load struct {
	metric uint8
	// settled has all workers' bytes as of the last decay, and added this one's since.
	settled, added float32
	counted        uint64 // by the lane, as of the last sample
	shared         *estimator
}

// An estimator is what all workers have settled: the period of the last to do so, above the bytes as a float32.
type estimator struct{ word atomic.Uint64 }

// A fading is a metric that falls by one each epoch, kept as the epoch in which it reaches zero.
// All workers write it, and without atomics: it is one word, any value written will do, and an atomic
// store would wait for every frame that is being rewritten.
type fading struct{ zeroAt int }

// A meter is one worker's clock and scale for estimators and fadings. Its time only moves on.
type meter struct {
	highest                                 int
	perTick                                 float64 // what keeping a link busy for a tick adds to its metric
	sampleLength, periodLength, epochLength ticks

	now, nextChange ticks
	period          uint32
	epoch           int
}

func newMeter(s balance.Settings) meter {
	levels := 1 << s.MetricBits
	return meter{
		highest: levels - 1, perTick: float64(levels) / float64(toTicks(s.Tau)),
		sampleLength: toTicks(s.Tau) / samplesInTau, periodLength: toTicks(s.Tau) / periodsInTau, epochLength: toTicks(s.MetricAge) / ticks(levels-1),
	}
}

func (m *meter) advance(to ticks) {
	m.now = max(m.now, to)
	if m.now >= m.nextChange {
		period, epoch := m.now/m.periodLength, m.now/m.epochLength
		m.period, m.epoch, m.nextChange = uint32(period), int(epoch), min((period+1)*m.periodLength, (epoch+1)*m.epochLength)
	}
}

// decayed returns what is left of some bytes after the periods between two. Another worker may be a little ahead.
func decayed(bytes float32, from, to uint32) (left float32, period uint32) {
	const mostAhead = 1 << 16
	switch since := to - from; {
	case since < uint32(len(decays)):
		return bytes * decays[since], to
	case -since < mostAhead:
		return bytes, from
	}
	return 0, to
}

// sample brings the metrics of a switch's links up to a time.
func (m *meter) sample(sw *switchView, at ticks) {
	m.advance(at)
	for i := range sw.ports {
		port := &sw.ports[i]
		if port.host != noHost {
			port.getsHints = m.now < ticks(port.hintsUntil.Load())
			continue
		}
		l := &port.load
		counted := port.out.counters.Bytes + port.out.counters.Frames*packet.WireOverhead
		if counted < l.counted { // the counters were reset
			l.counted = 0
		}
		l.added = l.added + float32(int64(counted-l.counted))
		l.counted = counted
		if sw.period != m.period {
			left, _ := decayed(l.added, sw.period, m.period)
			l.settled, l.added = l.shared.settle(left, m.period), 0
		}
		l.metric = uint8(min(int(float64(l.settled+l.added)*port.out.wire.byteTime*m.perTick), m.highest))
	}
	sw.period, sw.nextSample = m.period, at+m.sampleLength
}

// settle adds one worker's bytes, and returns the total.
func (e *estimator) settle(added float32, now uint32) float32 {
	for {
		word := e.word.Load()
		bytes, period := decayed(math.Float32frombits(uint32(word)), uint32(word>>32), now)
		if added == 0 || e.word.CompareAndSwap(word, uint64(period)<<32|uint64(math.Float32bits(bytes+added))) {
			return bytes + added
		}
	}
}

func (m *meter) read(f *fading) uint8 { return uint8(min(max(f.zeroAt-m.epoch, 0), m.highest)) }

// write reports whether the metric is news.
func (m *meter) write(f *fading, metric uint8) bool {
	zeroAt := m.epoch + int(metric)
	if f.zeroAt == zeroAt {
		return false
	}
	f.zeroAt = zeroAt
	return true
}
