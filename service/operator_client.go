package service

import (
	"context"
	"net/http"
	"time"

	"volur/internal/localapi"
	"volur/service/localize"
	"volur/topo/forward"
)

// Client is the operator's, for a service on the same machine.
type Client struct {
	*localapi.Client
}

// Status returns the service's version and counters.
func (c Client) Status(ctx context.Context) (Status, error) {
	return localapi.Call[Status](ctx, c.Client, http.MethodGet, "/status", nil)
}

// State returns that of all switches.
func (c Client) State(ctx context.Context) (*forward.Snapshot, error) {
	return localapi.Call[*forward.Snapshot](ctx, c.Client, http.MethodGet, "/state", nil)
}

// Counts returns what hosts have reported within CountWindow.
func (c Client) Counts(ctx context.Context) ([]PathCount, error) {
	return localapi.Call[[]PathCount](ctx, c.Client, http.MethodGet, "/counts", nil)
}

// Record returns the counts and probes of a window that ends now, oldest first. Their times count from its start.
func (c Client) Record(ctx context.Context, window time.Duration) ([]localize.Count, error) {
	return localapi.Call[[]localize.Count](ctx, c.Client, http.MethodGet, "/record", window)
}

// Finding returns the service's standing verdict.
func (c Client) Finding(ctx context.Context) (Finding, error) {
	return localapi.Call[Finding](ctx, c.Client, http.MethodGet, "/finding", nil)
}
