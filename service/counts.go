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

// CountWindow is how long the service keeps what hosts report.
const CountWindow = time.Minute

// PathCount is what a host sent by one path, whose ACKs came by another. The counts have fractions
// where packets were split across versions in doubt.
type PathCount struct {
	Src           string  `json:"src"`
	Dst           string  `json:"dst"`
	Path          string  `json:"path"`
	ReversePath   string  `json:"reverse_path"`
	Sent          float64 `json:"sent"`
	Retransmitted float64 `json:"retransmitted"`
}

// counts keeps the window's reports and probes.
type counts struct {
	mutex   sync.Mutex
	batches []batch
}

type batch struct {
	at time.Time
	// The times of counts are in seconds after at, and so not above 0.
	counts []localize.Count
	// unrouted is by paths that lead nowhere. Switches have announced that, so it is no evidence.
	unrouted []localize.Count
}

// addReport keeps a hostd's counts, and returns them.
func (c *counts) addReport(now time.Time, reported []*protocol.PathCount) batch {
	b := batch{at: now}
	for _, r := range reported {
		count := localize.Count{
			Time: -min(CountWindow, max(0, time.Duration(r.GetAgeNs()))).Seconds(), Source: localize.TCP, Src: r.GetSrc(), Dst: r.GetDst(),
			Path: r.GetPath(), ReversePath: r.GetReversePath(), Sent: r.GetSent(), Lost: r.GetRetransmitted(), Needless: r.GetNeedless(), Excused: r.GetExcused(),
		}
		switch {
		case !count.IsValid(): // one such would spoil every sum for a minute
		case r.GetUnrouted():
			b.unrouted = append(b.unrouted, count)
		default:
			b.counts = append(b.counts, count)
		}
	}
	c.add(b)
	return b
}

func (c *counts) add(b batch) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.forget(b.at)
	if len(b.counts)+len(b.unrouted) > 0 {
		c.batches = append(c.batches, b)
	}
}

func (c *counts) forget(now time.Time) {
	for len(c.batches) > 0 && now.Sub(c.batches[0].at) > CountWindow {
		c.batches[0], c.batches = batch{}, c.batches[1:]
	}
}

// since returns the batch's counts with their times in seconds after an origin.
func (b batch) since(origin time.Time) []localize.Count {
	counts := slices.Clone(b.counts)
	for i := range counts {
		counts[i].Time = math.Round(1e3*(counts[i].Time+b.at.Sub(origin).Seconds())) / 1e3
	}
	return counts
}

func (c *counts) record(now time.Time, window time.Duration) []localize.Count {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	record := []localize.Count{}
	for _, b := range c.batches {
		record = append(record, slices.DeleteFunc(b.since(now.Add(-window)), func(count localize.Count) bool { return count.Time < 0 })...)
	}
	slices.SortStableFunc(record, func(a, b localize.Count) int { return cmp.Compare(a.Time, b.Time) })
	return record
}

// recent sums TCP's counts in the window by path, the busiest first.
func (c *counts) recent(now time.Time) []PathCount {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.forget(now)
	sums, indexOf := []PathCount{}, map[PathCount]int{}
	for _, b := range c.batches {
		for _, count := range slices.Concat(b.counts, b.unrouted) {
			if count.Source != localize.TCP {
				continue
			}
			key := PathCount{Src: count.Src, Dst: count.Dst, Path: count.Path, ReversePath: count.ReversePath}
			if _, known := indexOf[key]; !known {
				indexOf[key], sums = len(sums), append(sums, key)
			}
			sums[indexOf[key]].Sent += count.Sent
			sums[indexOf[key]].Retransmitted += count.Lost
		}
	}
	slices.SortStableFunc(sums, func(a, b PathCount) int { return cmp.Compare(b.Sent, a.Sent) })
	return sums
}
