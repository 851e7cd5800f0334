// Package fault decides which frames a silent fault acts on, and loses or corrupts them.
package fault

import (
	"math"
	"net/netip"
	"slices"
	"time"

	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/random"
	"volur/dataplane/packet"
	"volur/internal/input/units"
	"volur/topo/graph"
)

// A Spec describes a silent fault: no switch's state shows what it does to frames.
type Spec struct {
	// Directions are the link directions that the fault is on. Crossings take their place in a partition.
	Directions []graph.Direction
	Crossings  []Crossing
	// Switch is where the fault is, if it has neither of those.
	Switch int
	// Routes narrows a fault on a switch to the packets that these route entries forward.
	Routes []netip.Prefix

	// Loss is the share of frames that are lost.
	Loss float64
	// Burst is the mean number of frames lost in a row. Up to 1, each frame is lost independently.
	Burst float64
	// BER is the probability that a bit is wrong. A frame with a wrong bit fails its checksum, and is lost.
	BER float64
	// Corrupt is the probability that one bit after the Ethernet header is flipped.
	Corrupt float64

	// The next five are for link directions only, and are in model time. Package link applies them.

	// Rate is that of a queue of the fault's own, which the frames pass after the link.
	Rate          units.Rate
	Delay, Jitter time.Duration
	// Reorder is the share of frames that skip Delay, or that are held back if there is none.
	Reorder float64
	// Duplicate is the share of frames that arrive twice.
	Duplicate float64

	// Match narrows the fault to some packets, unless it is nil.
	Match *Filter
	Seed  uint64
}

// Damages reports whether the fault loses or corrupts frames.
func (s *Spec) Damages() bool { return s.Loss > 0 || s.BER > 0 || s.Corrupt > 0 }

// Impairs reports whether the fault changes when, or how often, frames arrive.
func (s *Spec) Impairs() bool { return s.Rate > 0 || s.Delay > 0 || s.Reorder > 0 || s.Duplicate > 0 }

// An Injector applies a Spec at one place in one worker. Each has its own random stream, so that the
// same seed hits the same frames whatever traffic passes elsewhere.
type Injector struct {
	// Hits counts the frames that were lost, corrupted, delayed or duplicated.
	Hits uint64
	Spec *Spec
	// Crossing is nil unless the fault is a partition.
	Crossing *Crossing

	worker, place int
	random        random.Source
	inBurst       bool
}

// NewInjector returns the injector for one of a fault's places, which are numbered from 0.
func NewInjector(spec *Spec, worker, place int) *Injector {
	i := &Injector{Spec: spec, worker: worker, place: place}
	i.random.SeedStream(spec.Seed, worker, place)
	return i
}

// SeedAnother starts a further stream for the injector's place. Each salt gives a different one.
func (i *Injector) SeedAnother(source *random.Source, salt uint64) {
	source.SeedStream(i.Spec.Seed^salt, i.worker, i.place)
}

// Selects reports whether the fault is for a frame, by its partition and its match.
func (i *Injector) Selects(pool *buffer.Pool, f buffer.Frame) bool {
	match := i.Spec.Match
	frame := pool.Headers(f)
	var ip packet.IP
	switch {
	case i.Crossing == nil:
		return match == nil || frame.Parse(int(f.Size), &ip) == packet.None && match.matches(&ip)
	case frame.ParseUnderLabels(int(f.Size), &ip) != packet.None:
		return match == nil && i.Crossing.selects(frame, nil)
	}
	return i.Crossing.selects(frame, &ip) && (match == nil || match.matches(&ip))
}

// A List is the faults at one place. It is nil if there are none, which is the fast path's test.
type List []*Injector

// Remove takes an injector off the list.
func (l *List) Remove(injector *Injector) {
	*l = slices.DeleteFunc(*l, func(i *Injector) bool { return i == injector })
	if len(*l) == 0 {
		*l = nil
	}
}

// Apply runs the faults on a frame, which may corrupt it. If it reports a loss, the caller drops the frame.
func (l List) Apply(pool *buffer.Pool, f buffer.Frame) (lost bool) {
	for _, i := range l {
		if i.apply(pool, f) {
			return true
		}
	}
	return false
}

// ApplyOnRoute is Apply with only the faults that are on one route entry.
func (l List) ApplyOnRoute(entry netip.Prefix, pool *buffer.Pool, f buffer.Frame) (lost bool) {
	for _, i := range l {
		if slices.Contains(i.Spec.Routes, entry) && i.apply(pool, f) {
			return true
		}
	}
	return false
}

func (i *Injector) apply(pool *buffer.Pool, f buffer.Frame) (lost bool) {
	if !i.Selects(pool, f) {
		return false
	}
	if i.losesNext() || i.hasBitError(f) {
		i.Hits++
		return true
	}
	if i.Spec.Corrupt > 0 && i.random.Uniform() < i.Spec.Corrupt {
		i.Hits++
		pool.FinishChecksum(f)
		flipBit(pool, f, i.random.Uint64())
	}
	return false
}

// losesNext follows Gilbert's two-state model for bursts, set up so that the share lost is still Loss.
func (i *Injector) losesNext() bool {
	loss, burst := i.Spec.Loss, i.Spec.Burst
	draw := i.random.Uniform()
	switch {
	case burst <= 1 || loss >= 1:
		return draw < loss
	case i.inBurst:
		i.inBurst = draw >= 1/burst
	default:
		i.inBurst = draw < loss/(burst*(1-loss))
	}
	return i.inBurst
}

// hasBitError draws whether any bit of a frame is wrong, with its padding and its checksum.
func (i *Injector) hasBitError(f buffer.Frame) bool {
	if i.Spec.BER == 0 {
		return false // A draw would change which frames a seed hits in other faults.
	}
	bits := 8 * (float64(max(f.Size, packet.ShortestFrame)) + packet.FCSLen)
	// This is 1-(1-BER)^bits, in a form that keeps its precision for a small BER.
	return i.random.Uniform() < -math.Expm1(bits*math.Log1p(-i.Spec.BER))
}

// flipBit flips one bit after the Ethernet header. The draw's low three bits pick the bit, and the rest the byte.
func flipBit(pool *buffer.Pool, f buffer.Frame, draw uint64) {
	payloadSize := max(1, uint64(f.Size)-packet.EthernetLen)
	offset := packet.EthernetLen + int((draw>>3)%payloadSize)
	for span := range pool.Spans(f) {
		if offset < int(span.Length) {
			pool.Bytes(span)[offset] ^= 1 << (draw & 7)
			return
		}
		offset -= int(span.Length)
	}
}
