package service

import (
	"context"
	"slices"
	"strings"
	"time"

	"volur/service/internal/delay"
	"volur/service/localize"
	"volur/service/protocol"
	"volur/topo/graph"
)

// earlyCountDelay is how long after probes were sent they are first counted.
const earlyCountDelay = 50 * time.Millisecond

// An activeOrder is an order for probes whose results are not all known yet. Its probes are numbered from 0.
type activeOrder struct {
	// template is the count that results are reported as, once Sent and Lost are filled in.
	template localize.Count
	message  *protocol.ProbeOrder
	// train is what is known of the probes' delays, and isObserved says that the monitor has had it.
	train      delay.Train
	isObserved bool
	// departures holds when each probe left, by the sender's clock.
	departures []int64
	// sender is the address of the hostd that sends the probes.
	sender string
	// receiver is the address of the hostd that counts the probes. For an echo, that is the sender.
	receiver string

	// sent is how many probes the sender has sent.
	sent uint32
	// resolved is how many of those, from the first on, have been reported as arrived or lost.
	resolved uint32
	// arrived is how many of the resolved probes arrived.
	arrived uint32
}

// newActiveOrder prepares an order to be sent. addresses holds the address of each host's hostd.
func newActiveOrder(id uint32, order localize.ProbeOrder, addresses map[string]string) *activeOrder {
	o := &activeOrder{
		template: order.Count,
		message: &protocol.ProbeOrder{
			Id:        id,
			Src:       order.Src,
			Dst:       order.Dst,
			SrcPort:   uint32(order.Header.SrcPort),
			Count:     uint32(order.Sent),
			Echo:      order.Source == localize.Echo,
			Bytes:     uint32(order.ProbeBytes),
			Ipv6:      order.IPv6,
			FlowLabel: order.Header.FlowLabel,
		},
		train:    delay.Train{Forward: order.Forward, Reverse: order.Reverse, Bytes: order.ProbeBytes},
		sender:   addresses[order.Src],
		receiver: addresses[order.Dst],
	}
	if o.message.GetEcho() {
		o.receiver = o.sender
	}
	return o
}

// resolve is told how many probes have arrived in all, and that every probe numbered below reach has either arrived or
// been lost. It returns the count of the probes that this newly resolves, if there are any.
func (o *activeOrder) resolve(arrived, reach uint32) (count localize.Count, isNew bool) {
	reach = min(reach, o.sent)
	if reach <= o.resolved || arrived < o.arrived {
		return count, false
	}
	count = o.template
	count.Sent = float64(reach - o.resolved)
	count.Lost = max(0, count.Sent-float64(arrived-o.arrived))
	o.resolved = reach
	o.arrived = arrived
	return count, true
}

// setArrivals fills in the train of an order, for the probes numbered below reach. The receiver's clock is ahead of the
// sender's by clockOffset.
func (o *activeOrder) setArrivals(times *protocol.ProbeTimes, reach uint32, clockOffset time.Duration) {
	o.train.Probes = make([]delay.Probe, reach)
	for i, at := range times.GetAtNs() {
		if at != 0 && i < len(o.train.Probes) && i < len(o.departures) {
			o.train.Probes[i] = delay.Probe{IsTimed: true, Delay: time.Duration(at-o.departures[i]) - clockOffset}
		}
	}
	for _, i := range times.GetMarked() {
		if i < reach {
			o.train.Probes[i].IsMarked = true
		}
	}
}

// noteQueues says in a count how many of its probes met a queue, and how many of those were lost. The count is of the
// last probes of a train, and queued has an entry for each probe of the train.
func noteQueues(count *localize.Count, train *delay.Train, queued []bool) {
	for i := len(queued) - int(count.Sent); i < len(queued); i++ {
		if queued[i] {
			count.Queued++
		}
		if queued[i] && !train.Probes[i].IsTimed {
			count.Excused = min(count.Lost, count.Excused+1)
		}
	}
}

// runOrders has some probes sent, and delivers their results. Their paths were predicted for the given version, so it
// drops the results of any path on which a switch has changed since.
//
// The probes are counted twice. At the early count, a probe is lost only if a later one on its path has arrived. At the
// final count, after the timeout, every probe that has not arrived is lost.
func (p *prober) runOrders(ctx context.Context, orders []*activeOrder, version uint64) {
	began := time.Now()
	for _, o := range orders {
		o.train.SentAt = began
	}
	orders, timeout := p.send(ctx, orders)

	for _, stage := range []struct {
		wait    time.Duration
		isFinal bool
	}{
		{wait: earlyCountDelay},
		{wait: timeout - earlyCountDelay, isFinal: true},
	} {
		orders = slices.DeleteFunc(orders, func(o *activeOrder) bool { return o.resolved == o.sent })
		if len(orders) == 0 {
			return
		}
		sleep(ctx, stage.wait)

		var counts []localize.Count
		orders, counts = p.count(ctx, orders, stage.isFinal)
		changed, isKnown := p.service.changedSince(version)
		if !isKnown {
			return
		}
		counts = slices.DeleteFunc(counts, func(c localize.Count) bool { return crossesAny(c, changed) })
		p.deliver(batch{at: began, counts: counts})
	}
}

// send has the probes of some orders sent. It returns the orders whose senders answered, and how long to wait for them.
func (p *prober) send(ctx context.Context, orders []*activeOrder) (sent []*activeOrder, timeout time.Duration) {
	timeout = p.oneWayTimeout
	sender := func(o *activeOrder) string { return o.sender }
	for _, a := range p.callAll(ctx, orders, sender, protocol.PeerClient.SendProbes) {
		a.order.sent = min(a.count, a.order.message.GetCount())
		a.order.departures = a.times.GetAtNs()
		p.probesSent.Add(uint64(a.count))
		if a.order.message.GetEcho() {
			timeout = 2 * p.oneWayTimeout
		}
		sent = append(sent, a.order)
	}
	return sent, timeout
}

// count asks how many probes of some orders have arrived. It returns the orders whose receivers answered, and the
// counts that are new.
func (p *prober) count(ctx context.Context, orders []*activeOrder, isFinal bool) ([]*activeOrder, []localize.Count) {
	var answered []*activeOrder
	var counts []localize.Count
	receiver := func(o *activeOrder) string { return o.receiver }
	answers := p.callAll(ctx, orders, receiver, protocol.PeerClient.CountProbes)

	// A train of which nothing arrived is judged by the others, so the monitor must have them all first.
	for i := range answers {
		a := &answers[i]
		o := a.order
		a.reach = min(a.reach, o.sent)
		if isFinal {
			a.reach = o.sent
		}
		offset, clockError := p.clocks.Between(o.sender, o.receiver, time.Since(p.origin))
		o.setArrivals(a.times, a.reach, offset)
		o.train.ClockError = clockError
		if isComplete := a.reach == o.sent; !o.isObserved && (isComplete || !o.train.IsBurst) {
			o.isObserved = p.monitor.Observe(&o.train)
		}
	}

	for _, a := range answers {
		// A burst is meant to overflow a full queue, so its losses say nothing of faults.
		if count, isNew := a.order.resolve(a.count, a.reach); isNew && !a.order.train.IsBurst {
			noteQueues(&count, &a.order.train, p.monitor.Queued(&a.order.train))
			counts = append(counts, count)
		}
		answered = append(answered, a.order)
	}
	return answered, counts
}

// crossesAny reports whether a count's path or reverse path has any of the named switches on it.
func crossesAny(c localize.Count, switches map[string]bool) bool {
	hops := strings.Split(c.Path+","+c.ReversePath, ",")
	return slices.ContainsFunc(hops, func(hop string) bool {
		name, _, _ := graph.CutParallel(hop) // The predictor wrote the path, so it is well formed.
		return switches[name]
	})
}
