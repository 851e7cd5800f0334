package hostd

import (
	"context"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"volur/hostd/internal/agreement"
	"volur/hostd/internal/probe"
	"volur/service/keys"
	"volur/service/protocol"
	"volur/topo/predict"
)

// A peerServer answers the gRPC calls of other hostds and of the service, by passing each to its component.
type peerServer struct {
	protocol.UnimplementedPeerServer // gRPC requires every server to embed this.

	agreements *agreement.Server
	prober     *probe.Prober
	network    func() *predict.Network
}

// Agree accepts a way set from the hostd of a connection's client.
func (s *peerServer) Agree(ctx context.Context, proposal *protocol.Proposal) (*protocol.Agreement, error) {
	return s.agreements.Agree(ctx, proposal)
}

// SendProbes sends the probes that the service orders, and returns once they have left.
func (s *peerServer) SendProbes(ctx context.Context, orders *protocol.ProbeOrders) (*protocol.ProbeCounts, error) {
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
	return counts, nil
}

// CountProbes tells the service how many probes of each order have arrived so far.
func (s *peerServer) CountProbes(ctx context.Context, orders *protocol.ProbeOrders) (*protocol.ProbeCounts, error) {
	if err := keys.Authorise(ctx, keys.Service); err != nil {
		return nil, err
	}
	return s.prober.Count(orders.GetOrders()), nil
}
