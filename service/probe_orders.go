package service

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc"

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
			Id:      id,
			Src:     order.Src,
			Dst:     order.Dst,
			SrcPort: uint32(order.Header.SrcPort),
			Count:   uint32(order.Sent),
			Echo:    order.Source == localize.Echo,
		},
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

// runOrders has some probes sent, and delivers their results. Their paths were predicted for the given version, so it
// drops the results of any path on which a switch has changed since.
//
// The probes are counted twice. At the early count, a probe is lost only if a later one on its path has arrived. At the
// final count, after the timeout, every probe that has not arrived is lost.
func (p *prober) runOrders(ctx context.Context, orders []*activeOrder, version uint64) {
	began := time.Now()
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
		a.order.sent = a.count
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
	for _, a := range p.callAll(ctx, orders, receiver, protocol.PeerClient.CountProbes) {
		if isFinal {
			a.reach = a.order.sent
		}
		if count, isNew := a.order.resolve(a.count, a.reach); isNew {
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

// A probeRPC is the method SendProbes or CountProbes of protocol.PeerClient.
type probeRPC func(
	protocol.PeerClient, context.Context, *protocol.ProbeOrders, ...grpc.CallOption,
) (*protocol.ProbeCounts, error)

// An answer is what a hostd said about one order. protocol.ProbeCounts describes the two numbers.
type answer struct {
	order        *activeOrder
	count, reach uint32
}

// callAll groups orders by the hostd that addressOf gives, and calls all those hostds in parallel. It returns an answer
// for each order, except the orders of a hostd that did not answer.
func (p *prober) callAll(
	ctx context.Context, orders []*activeOrder, addressOf func(*activeOrder) string, rpc probeRPC,
) (answers []answer) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()

	byAddress := map[string][]*activeOrder{}
	for _, o := range orders {
		address := addressOf(o)
		byAddress[address] = append(byAddress[address], o)
	}

	var calls sync.WaitGroup
	var answersMutex sync.Mutex
	for address, group := range byAddress {
		calls.Go(func() {
			reply, err := p.call(ctx, address, group, rpc)
			counts, reaches := reply.GetCounts(), reply.GetReaches()
			if err != nil || len(counts) != len(group) || len(reaches) != len(group) {
				slog.Debug("a hostd did not answer about probes", "address", address, "error", err)
				return
			}
			answersMutex.Lock()
			defer answersMutex.Unlock()
			for i, o := range group {
				answers = append(answers, answer{order: o, count: counts[i], reach: reaches[i]})
			}
		})
	}
	calls.Wait()
	return answers
}

// call makes one call to the hostd at an address.
func (p *prober) call(
	ctx context.Context, address string, orders []*activeOrder, rpc probeRPC,
) (*protocol.ProbeCounts, error) {
	conn, err := p.hostds.Conn(address, nil)
	if err != nil {
		return nil, err
	}
	request := new(protocol.ProbeOrders)
	for _, o := range orders {
		request.Orders = append(request.Orders, o.message)
	}

	reply, err := rpc(protocol.NewPeerClient(conn), ctx, request, grpc.WaitForReady(false))
	if err != nil && ctx.Err() != nil {
		// The call timed out, perhaps because its path crosses the fault. A new connection has another source port, and
		// so is likely to take another path.
		_, _ = p.hostds.Conn(address, conn)
	}
	return reply, err
}
