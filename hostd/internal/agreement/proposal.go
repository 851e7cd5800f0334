package agreement

import (
	"errors"
	"fmt"
	"math"
	"net/netip"

	"volur/bpf"
	"volur/hostd/internal/ways"
	"volur/service/protocol"
	"volur/topo/forward"
)

// encodeProposal returns the message that proposes a way set. tuple is the client's, but with the client's port that
// the server's socket has. inUse are the ways that the client goes on using until it has the answer.
func encodeProposal(tuple bpf.Tuple, set *bpf.WaySet, inUse []bpf.Way) *protocol.Proposal {
	client, server := tuple.Ends()
	proposal := &protocol.Proposal{
		Client: client.String(),
		Server: server.String(),
		Isn:    set.Isn,
		Serial: set.Serial,
	}
	for _, way := range set.Ways[:set.Count] {
		encoded := &protocol.Way{Port: way.Port, ClientLabel: way.LabelOut, ServerLabel: way.LabelIn}
		proposal.Ways = append(proposal.Ways, encoded)
	}
	for _, port := range ways.Ports(inUse) {
		proposal.Kept = append(proposal.Kept, uint32(port))
	}
	return proposal
}

// decodeProposal checks a proposal, and returns its connection and way set as the server sees them.
func decodeProposal(proposal *protocol.Proposal) (tuple bpf.Tuple, set bpf.WaySet, err error) {
	client, clientErr := netip.ParseAddrPort(proposal.GetClient())
	server, serverErr := netip.ParseAddrPort(proposal.GetServer())
	if err := errors.Join(clientErr, serverErr); err != nil {
		return tuple, set, err
	}

	count := len(proposal.GetWays())
	if count == 0 || count > len(set.Ways) || len(proposal.GetKept()) > len(set.KeptPorts) {
		const form = "a proposal takes 1 to %d ways and at most %d kept ports"
		return tuple, set, fmt.Errorf(form, len(set.Ways), len(set.KeptPorts))
	}

	maxLabel := uint32(forward.MaxFlowLabel)
	if client.Addr().Is4() {
		maxLabel = 0
	}

	set = bpf.WaySet{Isn: proposal.GetIsn(), Serial: proposal.GetSerial(), Count: uint32(count)}
	for i, way := range proposal.GetWays() {
		isPortValid := way.GetPort() > 0 && way.GetPort() <= math.MaxUint16
		if !isPortValid || max(way.GetClientLabel(), way.GetServerLabel()) > maxLabel {
			return tuple, set, fmt.Errorf("a way takes a port from 1 to 65535, and flow labels up to %d", maxLabel)
		}
		set.Ways[i] = bpf.Way{Port: way.GetPort(), LabelOut: way.GetServerLabel(), LabelIn: way.GetClientLabel()}
	}
	for i, port := range proposal.GetKept() {
		set.KeptPorts[i] = uint16(port)
	}
	return bpf.NewTuple(server, client), set, nil
}
