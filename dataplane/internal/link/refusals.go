package link

import (
	"time"

	"volur/dataplane/drop"
	"volur/dataplane/internal/clock"
)

// newsDelay is the longest that the control plane may take to hear why a device has begun to refuse frames.
const newsDelay = time.Second

// refusals says whose fault it is that the device at a direction's end refuses frames. The device does not tell.
type refusals struct {
	// reason holds if isExplained. Otherwise the machine is to blame.
	reason      drop.Reason
	isExplained bool
	// recent counts the latest run of frames for which the machine was blamed, and lastAt is when that run ended.
	recent uint64
	lastAt clock.Ticks
}

// CountRefused counts frames that the device at the direction's end did not take. A device whose link is down
// is expected to refuse them.
func (d *Direction) CountRefused(frames int) {
	r := &d.refusals
	switch {
	case d.Down:
		d.Counters.Drops[drop.LinkDown] += uint64(frames)
	case r.isExplained:
		d.Counters.Drops[r.reason] += uint64(frames)
	default:
		d.Counters.Drops[drop.TXRefused] += uint64(frames)
		if d.model.lastArrival-r.lastAt > clock.FromDuration(newsDelay) {
			r.recent = 0
		}
		r.recent += uint64(frames)
		r.lastAt = d.model.lastArrival
	}
}

// ExplainRefusals sets the reason under which refused frames are counted, where drop.TXRefused is the usual one.
// The news comes after the fact, so it also holds for the frames that have just been refused.
func (d *Direction) ExplainRefusals(reason drop.Reason, now clock.Ticks) {
	r := &d.refusals
	if now-r.lastAt <= clock.FromDuration(newsDelay) {
		moved := min(r.recent, d.Counters.Drops[drop.TXRefused]) // The counters may have been reset.
		d.Counters.Drops[drop.TXRefused] -= moved
		d.Counters.Drops[reason] += moved
	}
	*r = refusals{reason: reason, isExplained: reason != drop.TXRefused}
}
