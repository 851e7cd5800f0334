package accounting

import (
	"time"

	"volur/hostd/control"
	"volur/service/protocol"
)

const (
	// maxReportPaths bounds the memory that a report takes while the service is unreachable.
	maxReportPaths = 100_000
	// maxSumSpan is the longest time that one sum may cover. After that the sum starts again from zero. The service
	// dates a sum by its last sample, so it would otherwise take old losses for new ones.
	maxSumSpan = 10 * time.Second
)

// A report sums, by path, the counts that have yet to be sent to the service.
type report map[reportKey]*pathSum

type reportKey struct {
	src, dst          string
	path, reversePath string
	routed, ipv6      bool
}

type pathSum struct {
	count *protocol.PathCount
	// first and last are the times at which its first and its last sample ended.
	first, last time.Time
}

// add adds one share of a sample.
func (r report) add(s sample, share control.PathShare, routed bool) {
	key := reportKey{
		src:         s.connection.Endpoint.Host,
		dst:         s.connection.Endpoint.Peer,
		path:        share.Path,
		reversePath: share.ReversePath,
		routed:      routed,
		ipv6:        s.connection.Endpoint.IsIPv6(),
	}
	sum := r[key]
	if sum == nil && len(r) >= maxReportPaths {
		return
	}
	if sum == nil || s.to.Sub(sum.first) > maxSumSpan {
		sum = newPathSum(key, s.to)
		r[key] = sum
	}

	fraction := share.Retransmitted / max(1, float64(s.retransmitted))
	sum.last = s.to
	sum.count.Sent += share.Sent
	sum.count.Retransmitted += share.Retransmitted
	sum.count.Needless += fraction * float64(s.spurious)
	sum.count.Excused += fraction * float64(s.explained)
}

func newPathSum(key reportKey, first time.Time) *pathSum {
	count := &protocol.PathCount{
		Src:         key.src,
		Dst:         key.dst,
		Path:        key.path,
		ReversePath: key.reversePath,
		Unrouted:    !key.routed,
		Ipv6:        key.ipv6,
	}
	return &pathSum{count: count, first: first}
}

// take returns the sums and empties the report.
func (r report) take(now time.Time) (counts []*protocol.PathCount) {
	for _, sum := range r {
		sum.count.AgeNs = int64(now.Sub(sum.last))
		counts = append(counts, sum.count)
	}
	clear(r)
	return counts
}
