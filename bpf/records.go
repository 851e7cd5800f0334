package bpf

import "net/netip"

// These types are generated from the structs in records.h, which documents their fields.
type (
	// Tuple is a TCP connection as one end sees it.
	Tuple = hostTuple
	// Way is the header fields that select a connection's paths in both directions.
	Way = hostWay
	// WaySet is the ways that both ends of a connection have agreed on: the way to use, and then the backup paths.
	WaySet = hostWaySet
	// Leg counts the packets that a connection has sent in a row by one way.
	Leg = hostLeg
	// EndedLeg is a Leg that its connection has left.
	EndedLeg = hostEndedLeg
	// Flow is the state that the programs keep for one end of a connection.
	Flow = hostFlow
	// Alias is the ports that the local socket has, for a tuple on the wire in which the client's port is rewritten.
	Alias = hostAlias
	// Placement is the ports that new connections to one address and port use on the wire.
	Placement = hostPlacement
	// PortTable is a port table: a rewritten port for each path to one address and port.
	PortTable = hostPortTable
	// Arrivals is what has arrived of one batch of probes.
	Arrivals = hostArrivals
	// ProbeArrival is one probe that has arrived intact.
	ProbeArrival = hostProbeArrival
	// Status is the host programs' counters.
	Status = hostStatus
)

// The values of Flow.Role. The role is unknown if the programs did not see the connection's SYN.
const (
	RoleUnknown = iota
	RoleClient
	RoleServer
)

// PlainWay is the Flow.WayIndex of a connection that has fallen back to its plain way. See plain_way.h.
const PlainWay = uint8(len(WaySet{}.Ways))

// The bits of Flow.Closing, as in records.h.
const (
	finSent = 1 << iota
	finAcked
	finReceived
	resetSent
	resetReceived
)

// NewTuple returns the Tuple of a connection between two addresses.
func NewTuple(local, remote netip.AddrPort) Tuple {
	return Tuple{
		Local:      local.Addr().As16(),
		Remote:     remote.Addr().As16(),
		LocalPort:  local.Port(),
		RemotePort: remote.Port(),
	}
}

// Ends is the inverse of NewTuple.
func (t Tuple) Ends() (local, remote netip.AddrPort) {
	local = netip.AddrPortFrom(netip.AddrFrom16(t.Local).Unmap(), t.LocalPort)
	remote = netip.AddrPortFrom(netip.AddrFrom16(t.Remote).Unmap(), t.RemotePort)
	return local, remote
}

// WithClientPort returns the tuple with the client's port replaced. The role is that of the local end.
func (t Tuple) WithClientPort(role uint8, port uint16) Tuple {
	if role == RoleServer {
		t.RemotePort = port
	} else {
		t.LocalPort = port
	}
	return t
}

// MayAlias reports whether a client's port may be rewritten to port, on a connection to serverPort.
// Both ports must be ephemeral, or neither. base_port.h says why.
func MayAlias(port uint32, serverPort uint16) bool {
	return IsEphemeral(port) == IsEphemeral(uint32(serverPort))
}

// IsEphemeral reports whether a port is in Linux's default ephemeral range.
func IsEphemeral(port uint32) bool { return port >= 32768 && port <= 60999 }

// Closed reports whether the local end has reset the connection, or both ends have finished it.
func (f *Flow) Closed() bool {
	const finished = finSent | finAcked | finReceived
	return f.Closing&resetSent != 0 || f.Closing&finished == finished
}

// MayBeReset reports whether the other end has sent a reset, and the local end has sent nothing since.
// The reset may be stale or forged, so the socket may have ignored it.
func (f *Flow) MayBeReset() bool {
	return f.Closing&resetReceived != 0
}

// IsPlaced reports whether this is a client's flow whose server does not see the port that the socket has.
func (f *Flow) IsPlaced(tuple Tuple) bool {
	return f.Role == RoleClient && f.BasePort != tuple.LocalPort
}

// MayBalance reports whether the programs balance a client's connection, provided that it has a port table and no
// way set. It mirrors may_balance in flowlet.h.
func (f *Flow) MayBalance(tuple Tuple) bool {
	return f.BasePort == tuple.LocalPort && IsEphemeral(uint32(f.BasePort)) && f.Leg.Way.LabelOut == 0
}
