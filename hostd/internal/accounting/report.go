package hostd

import (
	"time"

	"volur/hostd/control"
	"volur/service/protocol"
)

const (
	// mostUnreported bounds the paths that are kept for a service that is away.
	mostUnreported = 100_000
	// A sum is dated by its last sample. So one that spans more than longestSum begins anew, or old losses would pass for new.
	longestSum = 10 * time.Second
)

type reportedPath struct {
	src, path, reversePath, dst string
	unrouted                    bool
}

type unreportedCount struct {
	*protocol.PathCount
	first, last time.Time
}

func (l *ledger) toReport(key reportedPath, s sample, share control.PathShare) {
	count := l.unreported[key]
	if count == nil && len(l.unreported) >= mostUnreported {
		return
	} else if count == nil || s.to.Sub(count.first) > longestSum {
		count = &unreportedCount{first: s.to, PathCount: &protocol.PathCount{Src: key.src, Dst: key.dst, Path: key.path, ReversePath: key.reversePath, Unrouted: key.unrouted}}
		l.unreported[key] = count
	}
	part := share.Retransmitted / max(1, float64(s.retransmitted))
	count.last, count.Sent, count.Retransmitted = s.to, count.GetSent()+share.Sent, count.GetRetransmitted()+share.Retransmitted
	count.Needless, count.Excused = count.GetNeedless()+part*float64(s.needless), count.GetExcused()+part*float64(s.excused)
}

// takeReport returns the counts about whose versions nothing more will be learnt. The last checkpoint
// vouched for them, so they are also old enough to have been judged.
func (l *ledger) takeReport(now time.Time) (report []*protocol.PathCount) {
	l.settle(l.versions.Settled())
	for _, count := range l.unreported {
		count.AgeNs = int64(now.Sub(count.last))
		report = append(report, count.PathCount)
	}
	clear(l.unreported)
	return report
}
