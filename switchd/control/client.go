// Package control is the operator's interface to a running switchd: its messages and its client.
//
// This package is not part of Volur's public API, and may change in any release.
package control

import (
	"context"
	"net/http"

	"volur/internal/localapi"
	"volur/topo/forward"
)

// Client sends requests to the control socket of one switchd.
type Client struct {
	api *localapi.Client
}

// NewClient returns a Client that sends its requests through api.
func NewClient(api *localapi.Client) *Client { return &Client{api} }

// Status returns the current state of switchd's links, interfaces and peers.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return localapi.Call[Status](ctx, c.api, http.MethodGet, "/status", nil)
}

// CheckLinks repeats the checks of tunnels that have not passed, and returns the status once every check has a result.
func (c *Client) CheckLinks(ctx context.Context) (Status, error) {
	return localapi.Call[Status](ctx, c.api, http.MethodPost, "/checks", nil)
}

// State returns the state of all switches.
func (c *Client) State(ctx context.Context) (*forward.Snapshot, error) {
	return localapi.Call[*forward.Snapshot](ctx, c.api, http.MethodGet, "/state", nil)
}

// SwitchVersions returns the version of each switch's state.
func (c *Client) SwitchVersions(ctx context.Context) ([]uint64, error) {
	return localapi.Call[[]uint64](ctx, c.api, http.MethodGet, "/versions", nil)
}

// Converge waits until the routes have followed all link changes so far, and returns the version of the switch state.
func (c *Client) Converge(ctx context.Context) (uint64, error) {
	return localapi.Call[uint64](ctx, c.api, http.MethodGet, "/converged", nil)
}

// Stats returns the counters. If reset is true, they then start from zero.
func (c *Client) Stats(ctx context.Context, reset bool) (Stats, error) {
	if reset {
		return localapi.Call[Stats](ctx, c.api, http.MethodDelete, "/stats", nil)
	}
	return localapi.Call[Stats](ctx, c.api, http.MethodGet, "/stats", nil)
}

// SetLink changes a link and returns what it has become.
func (c *Client) SetLink(ctx context.Context, change LinkChange) ([]Link, error) {
	return localapi.Call[[]Link](ctx, c.api, http.MethodPatch, "/links", change)
}

// AddFault starts a fault, or schedules it. An id of 0 stands for the next ID.
func (c *Client) AddFault(ctx context.Context, fault Fault, id int) (FaultStatus, error) {
	return localapi.Call[FaultStatus](ctx, c.api, http.MethodPost, "/faults", FaultStatus{ID: id, Fault: fault})
}

// Faults lists the faults that have not ended.
func (c *Client) Faults(ctx context.Context) ([]FaultStatus, error) {
	return localapi.Call[[]FaultStatus](ctx, c.api, http.MethodGet, "/faults", nil)
}

// FaultHistory lists the faults that have begun, with the latest of those that have ended.
func (c *Client) FaultHistory(ctx context.Context) ([]FaultStatus, error) {
	return localapi.Call[[]FaultStatus](ctx, c.api, http.MethodGet, "/faults/history", nil)
}

// ClearFaults ends the faults with these IDs, or all faults if no ID is given, and returns them.
func (c *Client) ClearFaults(ctx context.Context, ids []int) ([]FaultStatus, error) {
	return localapi.Call[[]FaultStatus](ctx, c.api, http.MethodDelete, "/faults", ids)
}
