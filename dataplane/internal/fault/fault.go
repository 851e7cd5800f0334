// Package fault decides which frames a silent fault loses or corrupts.
package fault

import (
	"math"
	"net/netip"
	"slices"

	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/random"
	"volur/dataplane/packet"
	"volur/topo/graph"
)

// A Spec describes a silent fault: frames are lost or corrupted, and no switch's state shows it.
type Spec struct {
	// Directions are the link directions that the fault is on. If there are none, it is on Switch.
	Directions []graph.Direction
	Switch     int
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
	// Match narrows the fault to some packets, unless it is nil.
	Match *Filter
	Seed  uint64
}

// An Injector applies a Spec at one place in one worker. Each has its own random stream, so that the
// same seed hits the same frames whatever traffic passes elsewhere.
type Injector struct {
	// Hits counts the frames that were lost or corrupted.
	Hits uint64

	spec    *Spec
	random  random.Source
	inBurst bool
}

// NewInjector returns the injector for one of a fault's places, which are numbered from 0.
func NewInjector(spec *Spec, worker, place int) *Injector {
	i := &Injector{spec: spec}
	i.random.SeedStream(spec.Seed, worker, place)
	return i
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
		if slices.Contains(i.spec.Routes, entry) && i.apply(pool, f) {
			return true
		}
	}
	return false
}

func (i *Injector) apply(pool *buffer.Pool, f buffer.Frame) (lost bool) {
	if i.spec.Match != nil && !i.spec.Match.matches(pool.Headers(f), int(f.Size)) {
		return false
	}
	if i.losesNext() || i.hasBitError(f) {
		i.Hits++
		return true
	}
	if i.spec.Corrupt > 0 && i.random.Uniform() < i.spec.Corrupt {
		i.Hits++
		pool.FinishChecksum(f)
		flipBit(pool, f, i.random.Uint64())
	}
	return false
}

// losesNext follows Gilbert's two-state model for bursts, set up so that the share lost is still Loss.
func (i *Injector) losesNext() bool {
	loss, burst := i.spec.Loss, i.spec.Burst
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
	if i.spec.BER == 0 {
		return false // A draw would change which frames a seed hits in other faults.
	}
	bits := 8 * (float64(max(f.Size, packet.ShortestFrame)) + packet.FCSLen)
	// This is 1-(1-BER)^bits, in a form that keeps its precision for a small BER.
	return i.random.Uniform() < -math.Expm1(bits*math.Log1p(-i.spec.BER))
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
