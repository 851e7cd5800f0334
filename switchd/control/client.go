package control

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"volur/internal/localapi"
	"volur/topo/forward"
)

// MissedTrailer is the HTTP trailer of a capture that counts the frames it was too slow for.
const MissedTrailer = "Volur-Missed"

// Client talks to one switchd.
type Client struct {
	api *localapi.Client
}

// NewClient returns a Client that talks by way of api.
func NewClient(api *localapi.Client) *Client { return &Client{api} }

// Status returns the links as they are now.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return localapi.Call[Status](ctx, c.api, http.MethodGet, "/status", nil)
}

// State returns the state of all switches.
func (c *Client) State(ctx context.Context) (*forward.Snapshot, error) {
	return localapi.Call[*forward.Snapshot](ctx, c.api, http.MethodGet, "/state", nil)
}

// SwitchVersions returns the version of each switch's state.
func (c *Client) SwitchVersions(ctx context.Context) ([]uint64, error) {
	return localapi.Call[[]uint64](ctx, c.api, http.MethodGet, "/versions", nil)
}

// Converge waits until routes have followed the link changes made so far, and returns the version then.
func (c *Client) Converge(ctx context.Context) (uint64, error) {
	return localapi.Call[uint64](ctx, c.api, http.MethodGet, "/converged", nil)
}

// Stats returns the counters, and with reset starts them anew.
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

// AddFault starts a fault, or schedules it. With an ID of 0 it gets the next.
func (c *Client) AddFault(ctx context.Context, fault Fault, id int) (FaultStatus, error) {
	return localapi.Call[FaultStatus](ctx, c.api, http.MethodPost, "/faults", FaultStatus{ID: id, Fault: fault})
}

// Faults lists the faults that have not ended.
func (c *Client) Faults(ctx context.Context) ([]FaultStatus, error) {
	return localapi.Call[[]FaultStatus](ctx, c.api, http.MethodGet, "/faults", nil)
}

// ClearFaults ends the faults with these IDs, or all if there are none, and returns them.
func (c *Client) ClearFaults(ctx context.Context, ids []int) ([]FaultStatus, error) {
	return localapi.Call[[]FaultStatus](ctx, c.api, http.MethodDelete, "/faults", ids)
}

// Capture says what to capture.
type Capture struct {
	// A and B are the ends of a link. "s2#1" as B picks one parallel link.
	A, B string
	// SnapLen is how much of each frame to keep, and Count how many frames. Zero is all.
	SnapLen, Count int
	// For ends the capture after that long, if it is not zero.
	For time.Duration
}

// CaptureStream is pcapng, which ends when the capture does.
type CaptureStream struct {
	io.ReadCloser
	// ID is for StopCapture.
	ID       string
	response *http.Response
}

// Missed is the frames that the reader was too slow for. It is known once the stream has ended.
func (s *CaptureStream) Missed() int {
	missed, _ := strconv.Atoi(s.response.Trailer.Get(MissedTrailer))
	return missed
}

// StartCapture returns once frames are being captured.
func (c *Client) StartCapture(ctx context.Context, capture Capture) (*CaptureStream, error) {
	response, err := c.api.Send(ctx, http.MethodPost, "/captures", capture) //nolint:bodyclose // the stream's Close does
	if err != nil {
		return nil, err
	}
	return &CaptureStream{response.Body, response.Header.Get("Location"), response}, nil
}

// StopCapture ends a stream after the frames that have been captured so far.
func (c *Client) StopCapture(ctx context.Context, id string) error {
	_, err := localapi.Call[bool](ctx, c.api, http.MethodDelete, "/captures/"+url.PathEscape(id), nil)
	return err
}
