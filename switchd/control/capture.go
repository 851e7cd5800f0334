package control

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"volur/internal/localapi"
)

// MissedTrailer names the HTTP trailer of a capture that counts the frames that the reader was too slow for.
const MissedTrailer = "Volur-Missed"

// Capture is a request to capture the frames on a link, in both directions.
type Capture struct {
	// A and B are the ends of the link. "s2#1" as B picks one of several parallel links.
	A, B string
	// SnapLen is how many bytes of each frame to keep. Zero keeps whole frames.
	SnapLen int
	// Count ends the capture after that many frames, unless it is zero.
	Count int
	// For ends the capture after that long, unless it is zero.
	For time.Duration
}

// CaptureStream is a running capture. Reading it gives a pcapng file, which ends when the capture does.
type CaptureStream struct {
	io.ReadCloser
	// ID names the capture in a call of StopCapture.
	ID       string
	response *http.Response
}

// Missed returns how many frames the reader was too slow for. That is known only once the stream has ended.
func (s *CaptureStream) Missed() int {
	missed, _ := strconv.Atoi(s.response.Trailer.Get(MissedTrailer))
	return missed
}

// StartCapture starts a capture, and returns once frames are being captured.
func (c *Client) StartCapture(ctx context.Context, capture Capture) (*CaptureStream, error) {
	response, err := c.api.Send(ctx, http.MethodPost, "/captures", capture) //nolint:bodyclose // The stream closes it.
	if err != nil {
		return nil, err
	}
	return &CaptureStream{ReadCloser: response.Body, ID: response.Header.Get("Location"), response: response}, nil
}

// StopCapture ends a capture. Its stream still gives the frames that have been captured so far.
func (c *Client) StopCapture(ctx context.Context, id string) error {
	_, err := localapi.Call[bool](ctx, c.api, http.MethodDelete, "/captures/"+url.PathEscape(id), nil)
	return err
}
