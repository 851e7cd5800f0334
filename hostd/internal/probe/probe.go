// Package probe sends the probes that the service orders, and tells it which have arrived, and when.
package probe

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"volur/bpf"
	"volur/hostd/internal/hosts"
	"volur/hostd/internal/kernel"
	"volur/service/protocol"
	"volur/topo/graph"
)

// Programs is what the host programs tell of probes. *bpf.Host has these methods.
type Programs interface {
	Arrivals(orderID uint32) bpf.Arrivals
	NextArrival() (arrival bpf.ProbeArrival, found bool)
}

// A Prober sends and counts probes for the served hosts. Any goroutine may call it.
type Prober struct {
	hosts    hosts.Set
	programs Programs

	// mutex guards log.
	mutex sync.Mutex
	log   log
}

// New returns a Prober.
func New(served hosts.Set, programs Programs) *Prober {
	return &Prober{hosts: served, programs: programs}
}

// Send sends the probes of all orders side by side, and returns how many of each have left, and when. It stops early if
// ctx ends. If any order is not valid, it sends nothing.
func (p *Prober) Send(
	ctx context.Context, t *graph.Topology, orders []*protocol.ProbeOrder,
) (*protocol.ProbeCounts, error) {
	sockets := rawSockets{}
	defer sockets.close()

	trains := make([]*train, len(orders))
	for i, order := range orders {
		prepared, err := p.prepare(t, order, sockets)
		if err != nil {
			return nil, fmt.Errorf("order %d: %w", order.GetId(), err)
		}
		trains[i] = prepared
	}

	run(ctx, trains)

	counts := new(protocol.ProbeCounts)
	for _, train := range trains {
		counts.Counts = append(counts.Counts, train.sent())
		counts.Reaches = append(counts.Reaches, train.sent())
		counts.Times = append(counts.Times, &protocol.ProbeTimes{AtNs: train.leftAt})
	}
	return counts, nil
}

// prepare checks an order and returns its train. An order names hosts and never addresses, so that probes can go
// only to the hosts of the topology.
func (p *Prober) prepare(t *graph.Topology, order *protocol.ProbeOrder, sockets rawSockets) (*train, error) {
	src, srcErr := t.Host(order.GetSrc())
	dst, dstErr := t.Host(order.GetDst())
	if err := errors.Join(srcErr, dstErr, p.hosts.Require(order.GetSrc()), check(order)); err != nil {
		return nil, err
	}

	from := t.HostAddrs(src).Of(order.GetIpv6())
	socket, err := sockets.of(p.hosts[order.GetSrc()], from, t.HasSeveralLinks(src))
	if err != nil {
		return nil, err
	}
	return &train{order: order, src: from, dst: t.HostAddrs(dst).Of(order.GetIpv6()), socket: socket}, nil
}

// check refuses an order whose numbers are out of range.
func check(order *protocol.ProbeOrder) error {
	gaps := time.Duration(order.GetCount()) - 1
	switch {
	case order.GetCount() > protocol.MaxProbesPerOrder:
		return fmt.Errorf("the count may be at most %d", protocol.MaxProbesPerOrder)
	case order.GetId() >= protocol.OrderIDs:
		return fmt.Errorf("the ID must be below %d", protocol.OrderIDs)
	case order.GetSrcPort() > math.MaxUint16:
		return fmt.Errorf("the source port may be at most %d", math.MaxUint16)
	case order.GetFlowLabel() >= 1<<flowLabelBits:
		return fmt.Errorf("the flow label must be below %d", 1<<flowLabelBits)
	case order.GetEcho() && order.GetIpv6():
		return errors.New("an echo must be IPv4")
	case order.GetIntervalNs() < 0:
		return errors.New("the interval must not be negative")
	case gaps > 0 && gapOf(order) > protocol.MaxOrderDuration/gaps:
		return fmt.Errorf("it would last over %v: lower the count or the interval", protocol.MaxOrderDuration)
	}
	return nil
}

// Collect fetches the latest arrivals from the host programs, which have room for few, and forgets old ones.
func (p *Prober) Collect() {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.log.expire(kernel.Monotonic())

	// The limit keeps a flood of probes from holding up the caller.
	for range maxGenerationSize {
		arrival, found := p.programs.NextArrival()
		if !found {
			return
		}
		p.log.add(arrival)
	}
}

// Count returns, for each order, how many of its probes have arrived, one more than their highest number, and their
// times and marks.
func (p *Prober) Count(orders []*protocol.ProbeOrder) *protocol.ProbeCounts {
	// The totals are read first, so that each probe that they count has its time.
	totals := make([]bpf.Arrivals, len(orders))
	for i, order := range orders {
		totals[i] = p.programs.Arrivals(order.GetId())
	}
	p.Collect()

	p.mutex.Lock()
	defer p.mutex.Unlock()
	now := kernel.Monotonic()
	counts := new(protocol.ProbeCounts)
	for i, order := range orders {
		arrivals := p.log.of(order.GetId(), now).arrivals
		times := timesOf(arrivals)
		// The programs' totals outlive a hostd, but the log holds more orders.
		counts.Counts = append(counts.Counts, max(totals[i].Count, uint32(len(arrivals))))
		counts.Reaches = append(counts.Reaches, max(totals[i].MinSent, uint32(len(times.GetAtNs()))))
		counts.Times = append(counts.Times, times)
	}
	return counts
}

// KnownFor returns how long ago a probe of an order first arrived, or else the order was first asked about.
func (p *Prober) KnownFor(order *protocol.ProbeOrder) time.Duration {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	now := kernel.Now()
	return now.Since(p.log.of(order.GetId(), now.Monotonic).knownSince)
}

func timesOf(arrivals []bpf.ProbeArrival) *protocol.ProbeTimes {
	reach := 0
	for _, arrival := range arrivals {
		reach = max(reach, int(arrival.Number)+1)
	}
	times := &protocol.ProbeTimes{AtNs: make([]int64, reach)}
	for _, arrival := range arrivals {
		times.AtNs[arrival.Number] = int64(arrival.At)
		if arrival.IsMarked != 0 {
			times.Marked = append(times.Marked, uint32(arrival.Number))
		}
	}
	return times
}
