// Package control is the operator's interface to a running hostd: its messages and its client.
package control

import (
	"context"
	"net/http"
	"net/netip"
	"time"

	"volur/internal/localapi"
	"volur/service/localize"
	"volur/topo/forward"
	"volur/topo/predict"
)

// Flow is one end of a TCP connection, and what that end has sent.
type Flow struct {
	Src netip.Addr `json:"src"`
	Dst netip.Addr `json:"dst"`
	// SrcPort and DstPort are as this end's socket has them.
	SrcPort uint16 `json:"sport"`
	DstPort uint16 `json:"dport"`
	// Peer is the host at Dst.
	Peer string `json:"peer"`
	// Role is "client", "server", or "unknown" if it began before hostd.
	Role string `json:"role"`
	// State is "opening" until the other end answers, then "open" and "closed".
	State string `json:"state"`
	Way
	// Spares is how many other ways both ends have agreed on.
	Spares int `json:"spares"`
	// Sent is the packets that want an ACK: data, SYN and FIN. Retransmitted is those sent before.
	Sent          uint64 `json:"sent"`
	Retransmitted uint64 `json:"retransmitted"`
	// Segments is all packets, pure ACKs too.
	Segments uint64 `json:"segments"`
	// Paths splits the counts by the paths that it has used.
	Paths []PathShare `json:"paths"`
	// Flowlets is the times that a policy has chosen its path.
	Flowlets uint32 `json:"flowlets"`
	// Legs is the last few hundred, in order.
	Legs []Leg `json:"legs"`
}

// Leg is packets that a flow sent in a row with the same port and label: one flowlet, or several that kept their path.
type Leg struct {
	WirePort  uint16 `json:"wire_port"`
	FlowLabel uint32 `json:"flow_label"`
	Path      string `json:"path"`
	Segments  uint32 `json:"segments"`
}

// Way is the header fields that a connection has on the wire, and the paths that they give.
type Way struct {
	// WirePort is the client's port. The two directions of a balanced connection each have their own.
	WirePort         uint16       `json:"wire_port"`
	ReverseWirePort  uint16       `json:"reverse_wire_port"`
	FlowLabel        uint32       `json:"flow_label"`
	ReverseFlowLabel uint32       `json:"reverse_flow_label"`
	Hops             predict.Path `json:"hops"`
	ReverseHops      predict.Path `json:"reverse_hops"`
}

// PathShare is what a flow sent by one path. A retransmission counts against the path that lost the packet.
type PathShare struct {
	Path          string  `json:"path"`
	ReversePath   string  `json:"reverse_path"`
	Sent          float64 `json:"sent"`
	Retransmitted float64 `json:"retransmitted"`
	// InDoubt is the part of Sent that went during an update, and was split evenly across its versions.
	InDoubt float64 `json:"in_doubt"`
}

// Counters is what a hostd and its programs have counted, over all its hosts.
type Counters struct {
	Connections uint64 `json:"connections"`
	// TableFull is the packets of connections that could not be tracked, and went by plain ECMP.
	TableFull uint64 `json:"table_full"`
	// Unplaced is the new connections for which a placement had no free port.
	Unplaced uint64 `json:"unplaced"`
	// LegsLost is the times that the counts of a path were lost, as hostd was away for too long.
	LegsLost uint64 `json:"legs_lost"`
	// Moves is those that stalls caused, and MovesUndone those of them whose old path was only slow.
	Moves       uint64 `json:"moves"`
	MovesUndone uint64 `json:"moves_undone"`
	// AgreementsFailed is the times that the other end could not be had to agree, or a table was full.
	AgreementsFailed uint64 `json:"agreements_failed"`
	RejectedUpdates  uint64 `json:"rejected_updates"`
	StaleUpdates     uint64 `json:"stale_updates"`
	// Queries is those sent to ToRs, and Unfanned the packets that went by plain ECMP as the table of fans was full.
	Queries  uint64 `json:"queries"`
	Unfanned uint64 `json:"unfanned"`
}

// Status is what a hostd says of itself.
type Status struct {
	// Version is that of the state that it holds, and SwitchVersion the latest of the switches' own in it.
	Version       uint64 `json:"version"`
	SwitchVersion uint64 `json:"switch_version"`
	// Reroute says whether stalls move connections.
	Reroute bool `json:"reroute"`
	// Entries counts what is in the kernel's tables: flows, plans, aliases, placements and fans.
	Entries  map[string]int `json:"entries"`
	Counters Counters       `json:"counters"`
}

// Notice is a verdict as the hosts heard it.
type Notice struct {
	// Age is how long ago that was.
	Age      time.Duration      `json:"age_ns"`
	Suspects []localize.Suspect `json:"suspects"`
}

// Move says which connections to put where.
type Move struct {
	// Src is the host that connects, and Dst the one that it connects to.
	Src string `json:"src"`
	Dst string `json:"dst"`
	// SrcPort and DstPort narrow that, unless they are zero.
	SrcPort uint16 `json:"sport,omitempty"`
	DstPort uint16 `json:"dport,omitempty"`
	// Via and ReverseVia name switches to pass, in order. With neither, a connection goes to the
	// path that shares the least with its present one.
	Via        []string `json:"via,omitempty"`
	ReverseVia []string `json:"reverse_via,omitempty"`
}

// Client talks to one hostd.
type Client struct {
	*localapi.Client
}

// Status returns the hostd's version and counters.
func (c Client) Status(ctx context.Context) (Status, error) {
	return localapi.Call[Status](ctx, c.Client, http.MethodGet, "/status", nil)
}

// State returns the switches' state as the hostd holds it.
func (c Client) State(ctx context.Context) (*forward.Snapshot, error) {
	return localapi.Call[*forward.Snapshot](ctx, c.Client, http.MethodGet, "/state", nil)
}

// SwitchVersions returns the version of each switch in that.
func (c Client) SwitchVersions(ctx context.Context) ([]uint64, error) {
	return localapi.Call[[]uint64](ctx, c.Client, http.MethodGet, "/versions", nil)
}

// Flows returns a host's connections, open and lately closed, oldest first.
func (c Client) Flows(ctx context.Context, host string) ([]Flow, error) {
	return localapi.Call[[]Flow](ctx, c.Client, http.MethodGet, "/flows", host)
}

// Notices returns the latest verdicts, oldest first.
func (c Client) Notices(ctx context.Context) ([]Notice, error) {
	return localapi.Call[[]Notice](ctx, c.Client, http.MethodGet, "/notices", nil)
}

// Move moves live connections, and returns them as they then are.
func (c Client) Move(ctx context.Context, move Move) ([]Flow, error) {
	return localapi.Call[[]Flow](ctx, c.Client, http.MethodPost, "/moves", move)
}

// Place puts new connections to a port on a path, or with no switches named ends that. It returns all placements.
func (c Client) Place(ctx context.Context, move Move) ([]Move, error) {
	return localapi.Call[[]Move](ctx, c.Client, http.MethodPut, "/placements", move)
}

// SetReroute says whether stalls move connections.
func (c Client) SetReroute(ctx context.Context, on bool) error {
	_, err := localapi.Call[bool](ctx, c.Client, http.MethodPut, "/reroute", on)
	return err
}
