package service

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"volur/internal/service/wire"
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

type counts struct {
	mutex   sync.Mutex
	reports []timedReport
}

type timedReport struct {
	at     time.Time
	counts []*wire.PathCount
}

func (c *counts) add(now time.Time, counts []*wire.PathCount) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.forget(now); len(counts) > 0 {
		c.reports = append(c.reports, timedReport{now, counts})
	}
}

func (c *counts) forget(now time.Time) {
	for len(c.reports) > 0 && now.Sub(c.reports[0].at) > CountWindow {
		c.reports[0], c.reports = timedReport{}, c.reports[1:]
	}
}

// recent sums the window by path, the busiest first.
func (c *counts) recent(now time.Time) []PathCount {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.forget(now)
	sums, indexOf := []PathCount{}, map[PathCount]int{}
	for _, report := range c.reports {
		for _, count := range report.counts {
			key := PathCount{Src: count.GetSrc(), Dst: count.GetDst(), Path: count.GetPath(), ReversePath: count.GetReversePath()}
			if _, known := indexOf[key]; !known {
				indexOf[key], sums = len(sums), append(sums, key)
			}
			sums[indexOf[key]].Sent += count.GetSent()
			sums[indexOf[key]].Retransmitted += count.GetRetransmitted()
		}
	}
	slices.SortStableFunc(sums, func(a, b PathCount) int { return cmp.Compare(b.Sent, a.Sent) })
	return sums
}
