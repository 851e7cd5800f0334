package service

import (
	"time"

	"volur/service/internal/delay"
	"volur/service/localize"
	"volur/topo/graph"
)

// Padded probes fill at most paddedShare of any link direction, by the topology's rates. The budget of probes is a
// number of packets, and would let large ones fill a slow link.
const (
	paddedShare = 0.05
	// framesBetweenProbes keeps a few trains on one link from queueing behind each other.
	framesBetweenProbes = 8
	maxPaddedTrain      = 300 * time.Millisecond
)

// A pacer limits the padded probes on each link direction.
type pacer struct {
	monitor *delay.Monitor
	// paidUntil holds the time up to which each link direction's share has been used.
	paidUntil map[graph.Direction]time.Time
}

// interval returns the time between the probes of an order, or 0 for hostd's default.
func (p *pacer) interval(order *localize.ProbeOrder) (interval time.Duration) {
	if order.ProbeBytes == 0 {
		return 0
	}
	for _, d := range order.Forward {
		interval = max(interval, time.Millisecond, framesBetweenProbes*p.monitor.FrameTime(d, order.ProbeBytes))
	}
	return min(interval, maxPaddedTrain)
}

// admit returns how many probes of an order may be sent now, and charges them to its link directions. A direction may
// be up to a second ahead with its share. Within that it admits at least minProbes, so that the slowest link gets some.
func (p *pacer) admit(order *localize.ProbeOrder, minProbes float64, now time.Time) (probes float64) {
	if order.ProbeBytes == 0 {
		return order.Sent
	}
	cost := func(d graph.Direction) time.Duration {
		return time.Duration(float64(p.monitor.FrameTime(d, order.ProbeBytes)) / paddedShare)
	}
	paidUntil := func(d graph.Direction) time.Time {
		if p.paidUntil[d].Before(now) {
			return now
		}
		return p.paidUntil[d]
	}

	probes = min(order.Sent, max(minProbes, float64(1+maxPaddedTrain/p.interval(order))))
	for _, d := range order.Forward {
		credit := time.Second - paidUntil(d).Sub(now)
		if credit <= 0 {
			return 0
		}
		probes = min(probes, max(minProbes, float64(credit/max(1, cost(d)))))
	}
	for _, d := range order.Forward {
		p.paidUntil[d] = paidUntil(d).Add(time.Duration(probes) * cost(d))
	}
	return probes
}
