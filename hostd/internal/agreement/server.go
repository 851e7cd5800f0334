package agreement

import (
	"context"
	"errors"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"volur/bpf"
	"volur/service/keys"
	"volur/service/protocol"
	"volur/topo/predict"
)

// A Server accepts proposals for the connections whose server is one of this hostd's hosts.
//
// It has no state of its own. Any goroutine may call it that does not hold the connection lock.
type Server struct {
	local Local
}

// NewServer returns the Server of a hostd.
func NewServer(local Local) *Server {
	return &Server{local: local}
}

// Agree answers the gRPC call of another hostd, whose key must be for the connection's client.
func (s *Server) Agree(ctx context.Context, proposal *protocol.Proposal) (*protocol.Agreement, error) {
	err := s.accept(proposal, func(client string) error { return keys.Authorise(ctx, keys.Host, client) })
	if errors.Is(err, errPortTaken) {
		return nil, status.Error(codes.AlreadyExists, err.Error())
	}
	return new(protocol.Agreement), err
}

// accept installs a proposed way set, if authorise allows the host that is the connection's client.
func (s *Server) accept(proposal *protocol.Proposal, authorise func(client string) error) error {
	network := s.local.Network()
	if network == nil {
		return status.Error(codes.Unavailable, "this hostd has no switch state yet")
	}
	tuple, set, err := decodeProposal(proposal)
	if err != nil {
		return status.Error(codes.InvalidArgument, err.Error())
	}

	topology := predict.TopologyOf(network)
	server, client := tuple.Ends()
	if err := authorise(topology.HostAt(client.Addr())); err != nil {
		return err
	}
	host := topology.HostAt(server.Addr())
	if !s.local.Hosts.Has(host) {
		return status.Errorf(codes.NotFound, "this hostd does not serve %v", server.Addr())
	}
	if err := s.local.Missing(host); err != nil {
		return status.Error(codes.FailedPrecondition, err.Error())
	}

	s.local.Lock.Lock()
	defer s.local.Lock.Unlock()

	// A client that gave up a placement after its SYN had arrived uses a port that no socket here has.
	if s.local.Maps.Aliases.Has(tuple) && !s.local.Maps.Flows.Has(tuple) {
		return status.Error(codes.FailedPrecondition, "its placement was given up after a SYN had arrived")
	}

	s.local.Collector.ExpectGarbage() // The connection's SYN may never arrive.
	if err := s.local.acceptPorts(tuple, bpf.RoleServer, set.Ways[:set.Count]); err != nil {
		return err
	}
	return s.local.Maps.WaySets.Put(tuple, set)
}
