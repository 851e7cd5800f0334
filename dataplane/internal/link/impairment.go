package link

import (
	"slices"
	"sync/atomic"
	"time"

	"volur/dataplane/drop"
	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
	"volur/dataplane/internal/fault"
	"volur/dataplane/internal/random"
	"volur/internal/input/units"
	"volur/topo/graph"
)

const (
	// reorderTime is how long a fault with no delay holds back the frames that it reorders, in model time.
	reorderTime = time.Millisecond
	// spareChunks is the part of the overflow region that impairments leave to other traffic.
	spareChunks = 1 << 13
	// impairmentSeed sets an impairment's draws apart from those of the same fault's losses.
	impairmentSeed = 1 << 62
)

// An Impairment is the part of a fault that slows, delays, reorders or duplicates frames, on one direction in one
// worker. It acts at the far end of the link, where a frame's time is final whatever happens to the link's rate.
// Several on one direction are in series.
type Impairment struct {
	injector *fault.Injector
	// model has the fault's rate, delay and jitter.
	model model
	// idleAt is when the fault's own transmitter will have sent all that any worker has queued.
	idleAt *atomic.Int64
	// reorderDelay takes the place of the delay for a frame that is reordered.
	reorderDelay clock.Ticks
	random       random.Source

	held heldFrames
	// isCleared says that the fault has ended. The impairment stays until the frames that it holds have left.
	isCleared bool
	batch     [BatchSize]buffer.Frame
}

// Impair adds an impairment for the frames that an injector selects. All workers pass the same idleAt.
func (d *Direction) Impair(injector *fault.Injector, scale int, idleAt *atomic.Int64) *Impairment {
	spec := injector.Spec
	i := &Impairment{injector: injector, idleAt: idleAt}
	i.model.configure(graph.Shape{Rate: spec.Rate, Delay: spec.Delay, Jitter: spec.Jitter}.Scaled(scale))
	if spec.Delay == 0 {
		i.reorderDelay = clock.FromDuration(reorderTime * time.Duration(scale))
	}
	injector.SeedAnother(&i.random, impairmentSeed)
	injector.SeedAnother(&i.model.random, impairmentSeed>>1)
	d.impairments = append(d.impairments, i)
	return i
}

// ClearImpairment ends an impairment. The frames that it holds keep their times.
func (d *Direction) ClearImpairment(i *Impairment) {
	i.isCleared = true
	d.removeSpentImpairments()
}

func (d *Direction) removeSpentImpairments() {
	isSpent := func(i *Impairment) bool { return i.isCleared && len(i.held.heap) == 0 }
	d.impairments = slices.DeleteFunc(d.impairments, isSpent)
	if len(d.impairments) == 0 {
		d.impairments = nil
	}
}

// Delayed returns a copy of the descriptors of the frames that impairments hold.
func (d *Direction) Delayed() (frames []buffer.Frame) {
	for _, i := range d.impairments {
		for _, held := range i.held.heap {
			frames = append(frames, held.Frame)
		}
	}
	return frames
}

// takeImpaired is take for a direction with impairments. The result may be empty.
func (d *Direction) takeImpaired(limit clock.Ticks) []buffer.Frame {
	if d.nextOnWire() <= limit {
		for _, f := range d.take(limit) {
			d.impairments[0].admit(d, f)
		}
	}
	// A frame that is still on the wire may be due before some of those that are held.
	limit = min(limit, d.nextOnWire())

	last := d.impairments[0]
	for _, next := range d.impairments[1:] {
		for last.held.next() <= limit {
			next.admit(d, last.held.pop())
		}
		last = next
	}
	batch := last.batch[:0]
	for len(batch) < BatchSize && last.held.next() <= limit {
		batch = append(batch, last.held.pop())
	}
	d.removeSpentImpairments()
	return batch
}

// admit takes over a frame, and holds it until its new time.
func (i *Impairment) admit(d *Direction, f buffer.Frame) {
	switch {
	case d.Down:
		d.Drop(f, drop.LinkDown)
		return
	case i.isCleared || !i.injector.Selects(d.pool, f):
		i.held.push(f)
		return
	}

	arrival := f.At
	if !i.transmit(&f, d.model.buffer) {
		i.injector.Hits++
		d.Drop(f, drop.QueueFull)
		return
	}
	f.At = i.delay(f)
	isDelayed := f.At > arrival
	isDuplicated := i.draws(i.injector.Spec.Duplicate)
	if isDelayed || isDuplicated {
		i.injector.Hits++
	}
	if isDelayed && d.pool.Overflow.Free() < spareChunks {
		d.Drop(f, drop.NoBuffer)
		return
	}
	i.held.push(f)
	if isDuplicated {
		i.duplicate(d, f)
	}
}

func (i *Impairment) draws(share float64) bool { return share > 0 && i.random.Uniform() < share }

// transmit moves a frame's time to when it has passed the fault's own drop-tail queue. It fails if that is full.
func (i *Impairment) transmit(f *buffer.Frame, size units.Size) (ok bool) {
	if i.model.byteTime == 0 {
		return true
	}
	for {
		idleAt := i.idleAt.Load()
		departure := max(f.At, clock.Ticks(idleAt)) + i.model.transmissionTime(f.Size)
		if departure-f.At > i.model.drainTime(size) {
			return false
		}
		if i.idleAt.CompareAndSwap(idleAt, int64(departure)) {
			f.At = departure
			return true
		}
	}
}

// delay returns a frame's time after the fault's delay and jitter. Only a frame that is reordered leaves its turn.
func (i *Impairment) delay(f buffer.Frame) clock.Ticks {
	if i.draws(i.injector.Spec.Reorder) {
		return f.At + i.reorderDelay
	}
	one := [1]buffer.Frame{f}
	i.model.propagate(one[:])
	return one[0].At
}

func (i *Impairment) duplicate(d *Direction, f buffer.Frame) {
	d.Counters.Duplicated++
	if copied, ok := d.pool.Clone(f, d.pool.Overflow); ok {
		i.held.push(copied)
	} else {
		d.Counters.Drops[drop.NoBuffer]++
	}
}
