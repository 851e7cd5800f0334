package dataplane

import (
	"math"
	"sync/atomic"

	"volur/internal/dataplane/packet"
	"volur/internal/topo/balance"
)

// A link's load decays by alpha once a period, so that tau is periodsInTau of them.
const alpha, periodsInTau = 0.2, 5

// decays has what is left of a load after so many periods. After more, nothing is.
var decays = func() (left [64]float32) {
	for periods := range left {
		left[periods] = float32(math.Pow(1-alpha, float64(periods)))
	}
	return left
}()

// An estimator is CONGA's discounting rate estimator for one direction of a link. All workers write it.
// Its word has the period in which it was last written, above the load as a share of the link's rate.
type estimator struct{ word atomic.Uint64 }

// A fading is a metric that falls by one each epoch, kept as the epoch in which it reaches zero.
// All workers write it.
type fading struct{ zeroAt atomic.Int64 }

// A meter is one worker's clock and scale for estimators and fadings. Its time only moves on.
type meter struct {
	levels                    float32
	highest                   int64
	perTick                   float64 // the load that keeping a link busy for a tick adds
	periodLength, epochLength ticks

	now, nextChange ticks
	period          uint32
	epoch           int64
}

func newMeter(s balance.Settings) meter {
	levels := 1 << s.MetricBits
	return meter{
		levels: float32(levels), highest: int64(levels - 1), perTick: 1 / float64(toTicks(s.Tau)),
		periodLength: toTicks(s.Tau) / periodsInTau, epochLength: toTicks(s.MetricAge) / ticks(levels-1),
	}
}

func (m *meter) advance(to ticks) {
	if m.now = max(m.now, to); m.now >= m.nextChange {
		period, epoch := m.now/m.periodLength, m.now/m.epochLength
		m.period, m.epoch, m.nextChange = uint32(period), int64(epoch), min((period+1)*m.periodLength, (epoch+1)*m.epochLength)
	}
}

// decayed returns an estimator's word as of now.
func (m *meter) decayed(word uint64) (period uint32, load float32) {
	const mostAhead = 1 << 16 // that another worker may be
	period, load = uint32(word>>32), math.Float32frombits(uint32(word))
	switch since := m.period - period; {
	case since < uint32(len(decays)):
		return m.period, load * decays[since]
	case -since < mostAhead:
		return period, load
	}
	return m.period, 0
}

// count adds frames with that many bytes in all to the load of a lane.
func (m *meter) count(l *lane, frames, bytes uint64) {
	added := float32(float64(int64(bytes+frames*packet.WireOverhead)) * l.wire.byteTime * m.perTick)
	for {
		word := l.load.word.Load()
		period, load := m.decayed(word)
		if l.load.word.CompareAndSwap(word, uint64(period)<<32|uint64(math.Float32bits(load+added))) {
			return
		}
	}
}

func (m *meter) metricOf(l *lane) uint8 {
	_, load := m.decayed(l.load.word.Load())
	return uint8(min(int64(load*m.levels), m.highest))
}

func (m *meter) read(f *fading) uint8 { return uint8(min(max(f.zeroAt.Load()-m.epoch, 0), m.highest)) }

// write reports whether the metric is news.
func (m *meter) write(f *fading, metric uint8) bool {
	zeroAt := m.epoch + int64(metric)
	if max(f.zeroAt.Load(), m.epoch) == zeroAt {
		return false
	}
	f.zeroAt.Store(zeroAt)
	return true
}
