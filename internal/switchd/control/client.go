package control

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"volur/internal/input"
	"volur/internal/topo/forward"
)

// ErrNotRunning means that nothing listens on the socket.
var ErrNotRunning = errors.New("switchd is not running")

// MissedTrailer is the HTTP trailer of a capture that counts the frames it was too slow for.
const MissedTrailer = "Volur-Missed"

const answerTimeout = 30 * time.Second

// Client talks to one switchd.
type Client struct {
	http http.Client
}

// NewClient returns a Client for the socket at path. It holds nothing open between calls.
func NewClient(path string) *Client {
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, "unix", path)
		if err != nil && ctx.Err() == nil {
			return nil, ErrNotRunning
		}
		return conn, err
	}
	return &Client{http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true, ResponseHeaderTimeout: answerTimeout}}}
}

func (c *Client) send(ctx context.Context, method, path string, body any) (*http.Response, error) {
	encoded, err := json.Marshal(body)
	if err != nil {
		return nil, input.Errorf("%w", err)
	}
	request, err := http.NewRequestWithContext(ctx, method, "http://switchd/v1"+path, bytes.NewReader(encoded))
	if err != nil {
		return nil, err
	}
	response, err := c.http.Do(request)
	if err != nil {
		return nil, errors.Unwrap(err) // without the made-up URL
	}
	if response.StatusCode == http.StatusOK {
		return response, nil
	}
	defer response.Body.Close()
	message, _ := io.ReadAll(response.Body) // as much as came
	if response.StatusCode == http.StatusBadRequest {
		return nil, input.Errorf("%s", strings.TrimSpace(string(message)))
	}
	return nil, fmt.Errorf("switchd: %s", strings.TrimSpace(string(message)))
}

func call[T any](ctx context.Context, c *Client, method, path string, body any) (result T, err error) {
	response, err := c.send(ctx, method, path, body)
	if err != nil {
		return result, err
	}
	defer response.Body.Close()
	err = json.NewDecoder(response.Body).Decode(&result)
	return result, err
}

// Status returns the links as they are now.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return call[Status](ctx, c, http.MethodGet, "/status", nil)
}

// State returns the state of all switches.
func (c *Client) State(ctx context.Context) (*forward.Snapshot, error) {
	return call[*forward.Snapshot](ctx, c, http.MethodGet, "/state", nil)
}

// Converge waits until routes have followed the link changes made so far.
func (c *Client) Converge(ctx context.Context) error {
	response, err := c.send(ctx, http.MethodGet, "/converged", nil)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	_, err = io.Copy(io.Discard, response.Body)
	return err
}

// Stats returns the counters, and with reset starts them anew.
func (c *Client) Stats(ctx context.Context, reset bool) (Stats, error) {
	if reset {
		return call[Stats](ctx, c, http.MethodDelete, "/stats", nil)
	}
	return call[Stats](ctx, c, http.MethodGet, "/stats", nil)
}

// SetLink changes a link and returns what it has become.
func (c *Client) SetLink(ctx context.Context, change LinkChange) ([]Link, error) {
	return call[[]Link](ctx, c, http.MethodPatch, "/links", change)
}

// AddFault starts a fault, or schedules it.
func (c *Client) AddFault(ctx context.Context, fault Fault) (FaultStatus, error) {
	return call[FaultStatus](ctx, c, http.MethodPost, "/faults", fault)
}

// Faults lists the faults that have not ended.
func (c *Client) Faults(ctx context.Context) ([]FaultStatus, error) {
	return call[[]FaultStatus](ctx, c, http.MethodGet, "/faults", nil)
}

// ClearFaults ends the faults with these IDs, or all if there are none, and returns them.
func (c *Client) ClearFaults(ctx context.Context, ids []int) ([]FaultStatus, error) {
	return call[[]FaultStatus](ctx, c, http.MethodDelete, "/faults", ids)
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
	response, err := c.send(ctx, http.MethodPost, "/captures", capture) //nolint:bodyclose // the stream's Close does
	if err != nil {
		return nil, err
	}
	return &CaptureStream{response.Body, response.Header.Get("Location"), response}, nil
}

// StopCapture ends a stream after the frames that have been captured so far.
func (c *Client) StopCapture(ctx context.Context, id string) error {
	_, err := call[bool](ctx, c, http.MethodDelete, "/captures/"+url.PathEscape(id), nil)
	return err
}
