package service

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"google.golang.org/grpc"

	"volur/service/internal/delay"
	"volur/service/protocol"
)

// A probeRPC is the method SendProbes or CountProbes of protocol.PeerClient.
type probeRPC func(
	protocol.PeerClient, context.Context, *protocol.ProbeOrders, ...grpc.CallOption,
) (*protocol.ProbeCounts, error)

// An answer is what a hostd said about one order. protocol.ProbeCounts describes the fields.
type answer struct {
	order        *activeOrder
	count, reach uint32
	// times is nil if the hostd is of a release that knows only the smallest IPv4 probes.
	times *protocol.ProbeTimes
}

// callAll groups orders by the hostd that addressOf gives, and calls all those hostds in parallel. It returns an answer
// for each order, except those of a hostd that did not answer or is too old for them.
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
				a := answer{order: o, count: counts[i], reach: reaches[i]}
				if len(reply.GetTimes()) == len(group) {
					a.times = reply.GetTimes()[i]
				}
				if a.times != nil || o.template.ProbeBytes == 0 && !o.template.IPv6 {
					answers = append(answers, a)
				}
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

	sent := time.Since(p.origin)
	reply, err := rpc(protocol.NewPeerClient(conn), ctx, request, grpc.WaitForReady(false))
	if reply.GetAnsweredAtNs() != 0 {
		p.clocks.Observe(address, delay.Call{
			Sent:     sent,
			Called:   time.Duration(reply.GetCalledAtNs()),
			Answered: time.Duration(reply.GetAnsweredAtNs()),
			Returned: time.Since(p.origin),
		})
	}
	if err != nil && ctx.Err() != nil {
		// The call timed out, perhaps because its path crosses the fault. A new connection has another source port, and
		// so is likely to take another path.
		_, _ = p.hostds.Conn(address, conn)
	}
	return reply, err
}
