package dataplane

import (
	"cmp"
	"slices"
	"time"

	"volur/dataplane/internal/capture"
	"volur/dataplane/internal/link"
	"volur/topo/graph"
)

// A Tap copies the frames that arrive at the far end of some link directions.
type Tap struct {
	plane      *Plane
	directions []graph.Direction
	rings      []*capture.Ring // by worker
}

// A Tapped is a frame that a Tap has copied.
type Tapped struct {
	// At is when the frame arrived, by the link model.
	At        time.Time
	Direction graph.Direction
	// Size is the length of the whole frame, of which Data may hold only the start.
	Size int
	Data []byte
}

// Tap starts copying the first snapLen bytes of each frame on some directions.
func (p *Plane) Tap(directions []graph.Direction, snapLen int) *Tap {
	c := &Tap{plane: p, directions: directions}
	for range p.config.Workers {
		c.rings = append(c.rings, capture.NewRing(snapLen))
	}
	c.onEachDirection(func(d *link.Direction, ring *capture.Ring) { d.Captures = append(d.Captures, ring) })
	return c
}

// Close stops copying. What was copied can still be read.
func (c *Tap) Close() {
	c.onEachDirection(func(d *link.Direction, ring *capture.Ring) {
		d.Captures = slices.DeleteFunc(d.Captures, func(r *capture.Ring) bool { return r == ring })
	})
}

func (c *Tap) onEachDirection(do func(*link.Direction, *capture.Ring)) {
	c.plane.onEachWorker(func(w *worker) {
		for _, id := range c.directions {
			do(cmp.Or(w.capturePoints[id], w.links.Get(id)), c.rings[w.index])
		}
	})
}

// Read returns the frames copied since the last Read, in order of time, and how many were missed in all.
func (c *Tap) Read() (frames []Tapped, missed uint64) {
	for _, ring := range c.rings {
		records, missedByRing := ring.Read()
		missed += missedByRing
		for _, r := range records {
			at := c.plane.shared.epoch.Time(r.At)
			frames = append(frames, Tapped{At: at, Direction: r.Direction, Size: r.Size, Data: r.Data})
		}
	}
	slices.SortStableFunc(frames, func(a, b Tapped) int { return a.At.Compare(b.At) })
	return frames, missed
}
