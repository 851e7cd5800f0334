// Package link is the link model. Each direction of a link is an egress queue, a transmitter and a delay.
//
// The model runs on computed time. A frame's departure follows from when the frame was offered and never
// from the clock, so a worker that runs late loses no capacity and invents no queue. A frame's fate is
// settled as it is offered. It then waits in its Direction until a Timetable says that it has arrived.
package link

import (
	"volur/dataplane/drop"
	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/capture"
	"volur/dataplane/internal/clock"
	"volur/dataplane/internal/fault"
	"volur/topo/forward"
	"volur/topo/graph"
)

// BatchSize is the most frames that a Receiver is given at once.
const BatchSize = forward.BatchSize

// A Receiver is what a link direction leads to: a switch's pipeline, or a port.
type Receiver interface {
	// Receive takes over frames that have arrived, in order. It may change the slice, which is valid until
	// more frames are offered to the same direction.
	Receive(batch []buffer.Frame, now clock.Ticks)
}

// A Direction is one worker's share of a link direction: the model, and the frames queued or in flight.
type Direction struct {
	// frames[first:] are the frames on the direction, in order of arrival.
	frames []buffer.Frame
	first  int
	model  model

	// Down drops what is offered, and what is on the link as it arrives.
	Down bool
	// Faults apply to the frames that get past the queue.
	Faults fault.List
	// impairments is nil unless a fault delays or duplicates frames.
	impairments []*Impairment
	// Captures get a copy of each frame as it arrives.
	Captures []*capture.Ring

	pool      *buffer.Pool
	timetable *Timetable
	receiver  Receiver

	ID       graph.Direction
	Counters Counters
	refusals refusals
}

// Connect says where the direction leads, and which timetable is to deliver its frames.
func (d *Direction) Connect(receiver Receiver, timetable *Timetable) {
	d.receiver = receiver
	d.timetable = timetable
}

// Offer takes over frames, each at its own time. It may change the slice.
func (d *Direction) Offer(batch []buffer.Frame) {
	if d.model.isSimple && !d.Down && d.Faults == nil {
		count := d.transmitUncongested(batch)
		sent := batch[:count]
		if d.model.loss.probability > 0 {
			sent = d.applyLoss(sent)
		}
		if len(sent) > 0 {
			d.append(sent)
		}
		batch = batch[count:]
		if len(batch) == 0 {
			return
		}
	}

	switch {
	case d.Down:
		d.DropAll(batch, drop.LinkDown)
		return
	case d.model.byteTime == 0: // A link of unlimited rate has no queue.
	case d.model.shared == nil:
		batch = d.transmit(batch)
	default:
		batch = d.transmitShared(batch)
	}
	d.Counters.addFrames(batch)

	if d.model.loss.probability > 0 {
		batch = d.applyLoss(batch)
	}
	if d.Faults != nil {
		batch = d.ApplyFaults(d.Faults, batch)
	}
	if len(batch) > 0 {
		d.model.propagate(batch)
		d.append(batch)
	}
}

// OfferOne is Offer for a single frame.
func (d *Direction) OfferOne(f buffer.Frame) {
	d.Offer([]buffer.Frame{f})
}

// ApplyFaults drops the frames that the faults lose, counts them against the direction, and returns the others.
func (d *Direction) ApplyFaults(faults fault.List, batch []buffer.Frame) []buffer.Frame {
	kept := batch[:0]
	for _, f := range batch {
		if faults.Apply(d.pool, f) {
			d.Drop(f, drop.Fault)
		} else {
			kept = append(kept, f)
		}
	}
	return kept
}

// Drop releases a frame and counts it. The direction is the one that the frame is on, came by or was meant for.
func (d *Direction) Drop(f buffer.Frame, reason drop.Reason) {
	d.Counters.Drops[reason]++
	d.pool.Release(f)
}

// DropAll drops each frame of a batch.
func (d *Direction) DropAll(batch []buffer.Frame, reason drop.Reason) {
	for _, f := range batch {
		d.Drop(f, reason)
	}
}

// InFlight returns the frames that are queued or on the link. They remain the direction's.
func (d *Direction) InFlight() []buffer.Frame { return d.frames[d.first:] }

// nextOnWire returns when the first frame in flight reaches the end of the link, or clock.Never.
func (d *Direction) nextOnWire() clock.Ticks {
	if d.first == len(d.frames) {
		return clock.Never
	}
	return d.frames[d.first].At
}

// nextDue returns when a frame next leaves the link or an impairment, or clock.Never.
func (d *Direction) nextDue() clock.Ticks {
	due := d.nextOnWire()
	for _, i := range d.impairments {
		due = min(due, i.held.next())
	}
	return due
}

// append adds frames whose arrival times are set and in order.
func (d *Direction) append(batch []buffer.Frame) {
	switch {
	case d.first < len(d.frames):
	case d.impairments == nil:
		d.timetable.push(entry{at: batch[0].At, direction: d})
	default:
		d.timetable.advance(entry{at: batch[0].At, direction: d})
	}
	if d.first >= len(d.frames)/2 {
		count := copy(d.frames, d.InFlight())
		d.frames = d.frames[:count]
		d.first = 0
	}
	// This allocates only until the direction has held its longest queue.
	d.frames = append(d.frames, batch...)
}

// take removes up to a batch of the frames that arrive by limit. The first frame must be one of them.
func (d *Direction) take(limit clock.Ticks) []buffer.Frame {
	frames := d.InFlight()
	count := min(len(frames), BatchSize)
	if frames[count-1].At > limit {
		count = 1
		for frames[count].At <= limit {
			count++
		}
	}
	d.first += count
	return frames[:count]
}
