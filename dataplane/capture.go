package dataplane

import (
	"cmp"
	"slices"
	"time"

	"volur/dataplane/internal/capture"
	"volur/dataplane/internal/link"
	"volur/topo/graph"
)

// A Capture copies the frames that arrive at the far end of some link directions.
type Capture struct {
	plane      *Plane
	directions []graph.Direction
	rings      []*capture.Ring // by worker
}

// A CapturedFrame is a frame that a Capture has copied.
type CapturedFrame struct {
	// At is when the frame arrived, by the link model.
	At        time.Time
	Direction graph.Direction
	// Size is the length of the whole frame, of which Data may hold only the start.
	Size int
	Data []byte
}

// Capture starts copying the first snapLen bytes of each frame on some directions.
func (p *Plane) Capture(directions []graph.Direction, snapLen int) *Capture {
	c := &Capture{plane: p, directions: directions}
	for range p.config.Workers {
		c.rings = append(c.rings, capture.NewRing(snapLen))
	}
	c.onEachDirection(func(d *link.Direction, ring *capture.Ring) { d.Captures = append(d.Captures, ring) })
	return c
}

// Close stops copying. What was copied can still be read.
func (c *Capture) Close() {
	c.onEachDirection(func(d *link.Direction, ring *capture.Ring) {
		d.Captures = slices.DeleteFunc(d.Captures, func(r *capture.Ring) bool { return r == ring })
	})
}

func (c *Capture) onEachDirection(do func(*link.Direction, *capture.Ring)) {
	c.plane.onEachWorker(func(w *worker) {
		for _, id := range c.directions {
			do(cmp.Or(w.capturePoints[id], w.links.Get(id)), c.rings[w.index])
		}
	})
}

// Read returns the frames copied since the last Read, in order of time, and how many were missed in all.
func (c *Capture) Read() (frames []CapturedFrame, missed uint64) {
	for _, ring := range c.rings {
		records, missedByRing := ring.Read()
		missed += missedByRing
		for _, r := range records {
			at := c.plane.shared.epoch.Time(r.At)
			frames = append(frames, CapturedFrame{At: at, Direction: r.Direction, Size: r.Size, Data: r.Data})
		}
	}
	slices.SortStableFunc(frames, func(a, b CapturedFrame) int { return a.At.Compare(b.At) })
	return frames, missed
}
