package hostd

import (
	"context"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"volur/hostd/internal/agreement"
	"volur/hostd/internal/attachment"
	"volur/hostd/internal/kernel"
	"volur/hostd/internal/probe"
	"volur/service/keys"
	"volur/service/protocol"
	"volur/topo/predict"
)

// maxUnknownAge is how long before this hostd first knew of an order its probes are taken to have been sent.
const maxUnknownAge = 3 * time.Second

// A peerServer answers the gRPC calls of other hostds and of the service, by passing each to its component.
type peerServer struct {
	protocol.UnimplementedPeerServer // gRPC requires every server to embed this.

	agreements  *agreement.Server
	prober      *probe.Prober
	attachments *attachment.Keeper
	network     func() *predict.Network
}

// Agree accepts a way set from the hostd of a connection's client.
func (s *peerServer) Agree(ctx context.Context, proposal *protocol.Proposal) (*protocol.Agreement, error) {
	return s.agreements.Agree(ctx, proposal)
}

// SendProbes sends the probes that the service orders, and returns once they have left.
func (s *peerServer) SendProbes(ctx context.Context, orders *protocol.ProbeOrders) (*protocol.ProbeCounts, error) {
	calledAt := kernel.Monotonic()
	if err := keys.Authorise(ctx, keys.Service); err != nil {
		return nil, err
	}
	network := s.network()
	if network == nil {
		return nil, status.Error(codes.Unavailable, errNoState.Error())
	}

	counts, err := s.prober.Send(ctx, predict.TopologyOf(network), orders.GetOrders())
	if err != nil {
		return nil, status.Error(codes.InvalidArgument, err.Error())
	}
	return stamp(counts, calledAt), nil
}

// CountProbes tells the service which probes of each order have arrived so far.
func (s *peerServer) CountProbes(ctx context.Context, orders *protocol.ProbeOrders) (*protocol.ProbeCounts, error) {
	calledAt := kernel.Monotonic()
	if err := keys.Authorise(ctx, keys.Service); err != nil {
		return nil, err
	}
	counts := s.prober.Count(orders.GetOrders())

	// The probes that reached a host without the programs were not counted, and would look lost.
	for _, order := range orders.GetOrders() {
		receiver := order.GetDst()
		if order.GetEcho() {
			receiver = order.GetSrc()
		}
		age := s.prober.KnownFor(order) + maxUnknownAge
		if s.attachments.LackedSince(receiver, time.Now().Add(-age)) {
			return nil, status.Errorf(codes.Unavailable, "%s has lately lacked the host programs", receiver)
		}
	}
	return stamp(counts, calledAt), nil
}

// stamp gives an answer the two times from which the service estimates the offset of this hostd's clock.
func stamp(counts *protocol.ProbeCounts, calledAt uint64) *protocol.ProbeCounts {
	counts.CalledAtNs = int64(calledAt)
	counts.AnsweredAtNs = int64(kernel.Monotonic())
	return counts
}
