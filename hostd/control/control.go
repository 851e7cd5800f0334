// Package control is the operator's interface to a running hostd: its messages, and a client that sends them.
//
// This package is not part of Volur's public API, and may change in any release.
package control

import (
	"context"
	"net/http"

	"volur/internal/localapi"
	"volur/topo/forward"
)

// Move selects connections, and says which path they should take. It describes a move, a placement or a stitch.
type Move struct {
	// Src is the host that connects.
	Src string `json:"src"`
	// Dst is the host that Src connects to.
	Dst string `json:"dst"`
	// SrcPort selects only the connections from this port, unless it is zero.
	SrcPort uint16 `json:"sport,omitempty"`
	// DstPort selects only the connections to this port, unless it is zero.
	DstPort uint16 `json:"dport,omitempty"`
	// Via names switches for the packets from Src to pass, in order. With neither Via nor ReverseVia, a connection
	// moves to the path that shares the least with its current one.
	Via []string `json:"via,omitempty"`
	// ReverseVia names switches for the packets from Dst to pass, in order.
	ReverseVia []string `json:"reverse_via,omitempty"`
}

// Client talks to one hostd.
type Client struct {
	*localapi.Client
}

// Status returns the hostd's version of the switch state, and its counters.
func (c Client) Status(ctx context.Context) (Status, error) {
	return localapi.Call[Status](ctx, c.Client, http.MethodGet, "/status", nil)
}

// State returns the switch state that the hostd holds.
func (c Client) State(ctx context.Context) (*forward.Snapshot, error) {
	return localapi.Call[*forward.Snapshot](ctx, c.Client, http.MethodGet, "/state", nil)
}

// SwitchVersions returns each switch's own version in the switch state that the hostd holds.
func (c Client) SwitchVersions(ctx context.Context) ([]uint64, error) {
	return localapi.Call[[]uint64](ctx, c.Client, http.MethodGet, "/versions", nil)
}

// Flows returns a host's open and lately closed connections, oldest first.
func (c Client) Flows(ctx context.Context, host string) ([]Flow, error) {
	return localapi.Call[[]Flow](ctx, c.Client, http.MethodGet, "/flows", host)
}

// Verdicts returns the latest verdicts that the hostd has received, oldest first.
func (c Client) Verdicts(ctx context.Context) ([]ReceivedVerdict, error) {
	return localapi.Call[[]ReceivedVerdict](ctx, c.Client, http.MethodGet, "/notices", nil)
}

// BufferLimits returns the latest connections, open or closed, that a socket's buffer has limited.
func (c Client) BufferLimits(ctx context.Context) ([]BufferLimit, error) {
	return localapi.Call[[]BufferLimit](ctx, c.Client, http.MethodGet, "/buffer-limits", nil)
}

// Move moves open connections, and returns them as they then are.
func (c Client) Move(ctx context.Context, move Move) ([]Flow, error) {
	return localapi.Call[[]Flow](ctx, c.Client, http.MethodPost, "/moves", move)
}

// Place puts the new connections to a port on a path. If the request names no switches, it removes that placement.
// It returns all placements.
func (c Client) Place(ctx context.Context, placement Move) ([]Move, error) {
	return localapi.Call[[]Move](ctx, c.Client, http.MethodPut, "/placements", placement)
}

// Stitch has labels put on the packets from Src to Dst, or only to its DstPort, and on the replies. If the request
// names no switches, it removes that stitch. It returns all stitches.
func (c Client) Stitch(ctx context.Context, stitch Move) ([]Move, error) {
	return localapi.Call[[]Move](ctx, c.Client, http.MethodPut, "/stitches", stitch)
}

// Labels returns the labels of all the hostd's stitches.
func (c Client) Labels(ctx context.Context) (Labelling, error) {
	return localapi.Call[Labelling](ctx, c.Client, http.MethodGet, "/labels", nil)
}

// FreeTC has the hostd take a host's programs off the clsact qdisc, unless that was asked for or there is no tcx.
func (c Client) FreeTC(ctx context.Context, host string) error {
	_, err := localapi.Call[bool](ctx, c.Client, http.MethodPost, "/free-tc", host)
	return err
}

// SetReroute turns automatic rerouting on or off.
func (c Client) SetReroute(ctx context.Context, on bool) error {
	_, err := localapi.Call[bool](ctx, c.Client, http.MethodPut, "/reroute", on)
	return err
}
