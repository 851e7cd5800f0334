package hostd

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"volur/bpf"
	"volur/service/keys"
	"volur/service/protocol"
	"volur/topo/forward"
	"volur/topo/predict"
)

// The channel to another hostd may itself cross the fault that a connection is to escape. So a call
// that gets no answer soon is made again over a new connection, whose port gives it another path.
const (
	firstPatience = 100 * time.Millisecond
	attempts      = 12
)

func (d *hostd) deliver(ctx context.Context, peer string, proposal *protocol.Proposal) (err error) {
	if d.hosts[peer] != nil {
		return d.accept(proposal, func(string) error { return nil })
	}
	var conn *grpc.ClientConn
	for attempt := range time.Duration(attempts) {
		conn, err = d.peers.Conn(d.state.PeerAddress(peer), conn)
		if err != nil {
			return err
		}
		call, cancel := context.WithTimeout(ctx, firstPatience+attempt*firstPatience/2)
		_, err = protocol.NewPeerClient(conn).Agree(call, proposal)
		cancel()
		switch code := status.Code(err); {
		case code == codes.AlreadyExists:
			return errPortTaken
		case ctx.Err() != nil || code != codes.DeadlineExceeded && code != codes.Unavailable && code != codes.Canceled:
			return err
		}
	}
	return fmt.Errorf("the hostd of %s does not answer: %w", peer, err)
}

// Agree is the server's side of an agreement, for a client of another hostd.
func (d *hostd) Agree(ctx context.Context, proposal *protocol.Proposal) (*protocol.Agreement, error) {
	err := d.accept(proposal, func(client string) error { return keys.Authorise(ctx, keys.Host, client) })
	if errors.Is(err, errPortTaken) {
		return nil, status.Error(codes.AlreadyExists, err.Error())
	}
	return new(protocol.Agreement), err
}

func (d *hostd) accept(proposal *protocol.Proposal, authorise func(client string) error) error {
	network, _ := d.state.Current()
	if network == nil {
		return status.Error(codes.Unavailable, "this hostd has no state yet")
	}
	tuple, plan, err := decodeProposal(proposal)
	if err != nil {
		return status.Error(codes.InvalidArgument, err.Error())
	}
	t := predict.TopologyOf(network)
	server, client := tuple.Ends()
	if err := authorise(t.HostAt(client.Addr())); err != nil {
		return err
	}
	if d.hosts[t.HostAt(server.Addr())] == nil {
		return status.Errorf(codes.NotFound, "this hostd does not serve %v", server.Addr())
	}
	d.mutex.Lock()
	defer d.mutex.Unlock()
	d.hasLeftovers = true
	if err := d.addAliases(tuple, bpf.RoleServer, plan.Ways[:plan.Count]); err != nil {
		return err
	}
	return d.programs.Plans.Put(tuple, plan)
}

// decodeProposal returns the connection and its plan as the server sees them.
func decodeProposal(p *protocol.Proposal) (tuple bpf.Tuple, plan bpf.Plan, err error) {
	client, clientErr := netip.ParseAddrPort(p.GetClient())
	server, serverErr := netip.ParseAddrPort(p.GetServer())
	if err := errors.Join(clientErr, serverErr); err != nil {
		return tuple, plan, err
	}
	if len(p.GetWays()) == 0 || len(p.GetWays()) > len(plan.Ways) || len(p.GetKept()) > len(plan.Kept) {
		return tuple, plan, errors.New("a plan has one to four ways")
	}
	plan = bpf.Plan{Isn: p.GetIsn(), Serial: p.GetSerial(), Count: uint32(len(p.GetWays()))}
	for i, way := range p.GetWays() {
		mostLabel := uint32(forward.MaxFlowLabel)
		if client.Addr().Is4() {
			mostLabel = 0
		}
		if way.GetPort() == 0 || way.GetPort() >= 1<<16 || max(way.GetClientLabel(), way.GetServerLabel()) > mostLabel {
			return tuple, plan, errors.New("a way has a port or a label that cannot be")
		}
		plan.Ways[i] = bpf.Way{Port: way.GetPort(), LabelOut: way.GetServerLabel(), LabelIn: way.GetClientLabel()}
	}
	for i, port := range p.GetKept() {
		plan.Kept[i] = uint16(port)
	}
	return bpf.NewTuple(server, client), plan, nil
}
