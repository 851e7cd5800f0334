package hostd

import (
	"context"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"volur/hostd/internal/agreement"
	"volur/hostd/internal/attachment"
	"volur/hostd/internal/probe"
	"volur/service/keys"
	"volur/service/protocol"
	"volur/topo/predict"
)

// maxProbeAge is how long ago the probes that the service asks about are taken to have been sent.
const maxProbeAge = 3 * time.Second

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
	// The probes that reached a host without the programs were not counted, and would look lost.
	for _, order := range orders.GetOrders() {
		receiver := order.GetDst()
		if order.GetEcho() {
			receiver = order.GetSrc()
		}
		if s.attachments.LackedSince(receiver, time.Now().Add(-maxProbeAge)) {
			return nil, status.Errorf(codes.Unavailable, "%s has lately lacked the host programs", receiver)
		}
	}
	return s.prober.Count(orders.GetOrders()), nil
}
