package service

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"time"

	"volur/service/localize"
	"volur/service/protocol"
)

// CountWindow is how long the service keeps the counts that hosts report.
const CountWindow = time.Minute

// PathCount is the TCP packets that one host sent to another on one path.
//
// The numbers may have fractions. When a host cannot tell which version of the switch state was in force, it divides
// its packets among the paths of those versions.
type PathCount struct {
	// Src is the host that sent the packets.
	Src string `json:"src"`
	// Dst is the host that they were sent to.
	Dst string `json:"dst"`
	// Path is the switches that the packets crossed, such as "tor1,agg1,tor2".
	Path string `json:"path"`
	// ReversePath is the path of their ACKs.
	ReversePath string `json:"reverse_path"`
	// Sent is the number of packets sent.
	Sent float64 `json:"sent"`
	// Retransmitted is the number of retransmissions.
	Retransmitted float64 `json:"retransmitted"`
}

// A batch is the counts of one report, or the results of one round of probes.
type batch struct {
	// at is when the report came, or when the probes were ordered.
	at time.Time
	// counts is the evidence for the localiser. Each Time is in seconds after at, and so is zero or negative.
	counts []localize.Count
	// unrouted holds the counts of paths that lead nowhere. The switches have announced that, so their losses are no
	// evidence of a silent fault.
	unrouted []localize.Count
}

// countsFrom returns a copy of the batch's counts, with their times in seconds after an origin, to the millisecond.
func (b batch) countsFrom(origin time.Time) []localize.Count {
	offset := b.at.Sub(origin).Seconds()
	counts := slices.Clone(b.counts)
	for i := range counts {
		counts[i].Time = math.Round(1e3*(counts[i].Time+offset)) / 1e3
	}
	return counts
}

// A countStore keeps the batches of the last CountWindow, for the operator to query.
type countStore struct {
	mutex   sync.Mutex
	batches []batch
}

// addReport stores the counts of a hostd's report, and returns them as a batch.
func (c *countStore) addReport(now time.Time, reported []*protocol.PathCount) batch {
	b := batch{at: now}
	for _, r := range reported {
		age := min(CountWindow, max(0, time.Duration(r.GetAgeNs())))
		count := localize.Count{
			Time:        -age.Seconds(),
			Source:      localize.TCP,
			Src:         r.GetSrc(),
			Dst:         r.GetDst(),
			Path:        r.GetPath(),
			ReversePath: r.GetReversePath(),
			Sent:        r.GetSent(),
			Lost:        r.GetRetransmitted(),
			Needless:    r.GetNeedless(),
			Excused:     r.GetExcused(),
			IPv6:        r.GetIpv6(),
		}
		switch {
		case !count.IsValid(): // Drop it. A single NaN would spoil every sum for a minute.
		case r.GetUnrouted():
			b.unrouted = append(b.unrouted, count)
		default:
			b.counts = append(b.counts, count)
		}
	}
	c.add(b)
	return b
}

func (c *countStore) add(b batch) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.dropExpired(b.at)
	if len(b.counts)+len(b.unrouted) > 0 {
		c.batches = append(c.batches, b)
	}
}

// dropExpired drops the batches that are older than CountWindow. The caller holds the mutex.
func (c *countStore) dropExpired(now time.Time) {
	for len(c.batches) > 0 && now.Sub(c.batches[0].at) > CountWindow {
		c.batches[0] = batch{} // This lets its counts be garbage-collected.
		c.batches = c.batches[1:]
	}
}

// inWindow returns the counts of a window that ends now, the oldest first. Their times count from the window's start.
func (c *countStore) inWindow(now time.Time, window time.Duration) []localize.Count {
	c.mutex.Lock()
	defer c.mutex.Unlock()

	start := now.Add(-window)
	isTooOld := func(count localize.Count) bool { return count.Time < 0 }
	counts := []localize.Count{}
	for _, b := range c.batches {
		counts = append(counts, slices.DeleteFunc(b.countsFrom(start), isTooOld)...)
	}
	slices.SortStableFunc(counts, func(a, b localize.Count) int { return cmp.Compare(a.Time, b.Time) })
	return counts
}

// totalsByPath sums TCP's counts of the last CountWindow by path. The busiest path comes first.
func (c *countStore) totalsByPath(now time.Time) []PathCount {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.dropExpired(now)

	totals := []PathCount{}
	positions := map[PathCount]int{}
	for _, b := range c.batches {
		for _, count := range slices.Concat(b.counts, b.unrouted) {
			if count.Source != localize.TCP {
				continue
			}
			path := PathCount{Src: count.Src, Dst: count.Dst, Path: count.Path, ReversePath: count.ReversePath}
			i, known := positions[path]
			if !known {
				i = len(totals)
				positions[path] = i
				totals = append(totals, path)
			}
			totals[i].Sent += count.Sent
			totals[i].Retransmitted += count.Lost
		}
	}
	slices.SortStableFunc(totals, func(a, b PathCount) int { return cmp.Compare(b.Sent, a.Sent) })
	return totals
}
