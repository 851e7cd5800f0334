package service

import (
	"context"
	"net/http"
	"time"

	"volur/internal/localapi"
	"volur/service/localize"
	"volur/topo/forward"
)

// Client queries a service on the same machine, through the service's control socket.
type Client struct {
	*localapi.Client
}

// Status returns the service's version and counters.
func (c Client) Status(ctx context.Context) (Status, error) {
	return localapi.Call[Status](ctx, c.Client, http.MethodGet, "/status", nil)
}

// State returns the last version of the switch state that the service has sent to the hosts.
func (c Client) State(ctx context.Context) (*forward.Snapshot, error) {
	return localapi.Call[*forward.Snapshot](ctx, c.Client, http.MethodGet, "/state", nil)
}

// Counts returns TCP's counts within CountWindow, summed by path, with the busiest path first.
func (c Client) Counts(ctx context.Context) ([]PathCount, error) {
	return localapi.Call[[]PathCount](ctx, c.Client, http.MethodGet, "/counts", nil)
}

// Record returns the counts of TCP and of probes in a window that ends now, the oldest first. Their times are in
// seconds from the start of the window.
func (c Client) Record(ctx context.Context, window time.Duration) ([]localize.Count, error) {
	return localapi.Call[[]localize.Count](ctx, c.Client, http.MethodGet, "/record", window)
}

// Finding returns the service's latest verdict.
func (c Client) Finding(ctx context.Context) (Finding, error) {
	return localapi.Call[Finding](ctx, c.Client, http.MethodGet, "/finding", nil)
}

// Sweep has the probe sweep run for a time of up to MaxSweep. It does not wait.
func (c Client) Sweep(ctx context.Context, duration time.Duration) error {
	_, err := localapi.Call[localapi.NoBody](ctx, c.Client, http.MethodPost, "/sweep", duration)
	return err
}
