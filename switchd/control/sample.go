package control

import (
	"context"
	"net/http"
	"time"

	"volur/internal/localapi"
)

// SampleRequest asks for the counters of some link directions. It changes nothing that another client sees.
type SampleRequest struct {
	// Directions has each direction's graph.Direction.Index.
	Directions []int `json:"directions"`
	// Since is the time of the client's previous samples. Peaks are those after it.
	Since time.Duration `json:"since_ns"`
}

// Samples is one reading of some link directions. Two readings give the means over the time between them.
type Samples struct {
	// Epoch changes when the counters start from zero. Readings of different epochs cannot be compared.
	Epoch int64 `json:"epoch"`
	// At is the time of the reading, on the dataplane's clock.
	At time.Duration `json:"at_ns"`
	// Links is in the order of the request.
	Links []LinkSample `json:"links"`
}

// LinkSample has the counters of one link direction.
type LinkSample struct {
	// SentBytes counts what has left the transmitter, with each frame's overhead on the wire.
	SentBytes int64 `json:"sent_bytes,omitzero"`
	// Drops counts the frames that were dropped on the link, or by the switch that it leads to.
	Drops uint64 `json:"drops,omitzero"`
	// QueueArea is the area under the queue's length, in byte-seconds.
	QueueArea float64 `json:"queue_area,omitzero"`
	// QueuePeak is the most bytes that were queued since SampleRequest.Since.
	QueuePeak uint64 `json:"queue_peak,omitzero"`
}

// Sample reads the counters of some link directions. It is cheap enough to call many times a second.
func (c *Client) Sample(ctx context.Context, request SampleRequest) (Samples, error) {
	return localapi.Call[Samples](ctx, c.api, http.MethodPost, "/samples", request)
}
