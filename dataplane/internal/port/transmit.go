package port

import (
	"slices"
	"time"

	"volur/dataplane/drop"
	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
	"volur/dataplane/internal/link"
	"volur/dataplane/xsk"
)

// flushRetry is how soon a worker looks again at a device that has not finished with its frames.
const flushRetry = time.Millisecond

// An Egress is the end of a link direction that leads out of the process, by a port and perhaps a tunnel.
type Egress struct {
	port   *Port
	link   *link.Direction
	tunnel *Tunnel // nil if frames leave as they are
}

// NewEgress returns the receiver that sends a direction's frames by this port. The tunnel may be nil.
// Several directions can share the port of an underlay. The first of them counts what the device refuses.
func (p *Port) NewEgress(out *link.Direction, tunnel *Tunnel) *Egress {
	if p.out == nil {
		p.out = out
	}
	return &Egress{port: p, link: out, tunnel: tunnel}
}

// Receive puts frames on the port's TX ring. They leave with the next Set.Flush.
func (e *Egress) Receive(batch []buffer.Frame, now clock.Ticks) {
	p := e.port
	s := p.set
	s.Counters.AddLateness(batch, now, s.tolerance)

	if e.tunnel != nil {
		if !e.tunnel.hasNextHop() {
			e.link.DropAll(batch, drop.Underlay)
			return
		}
		// A full chunk with headers before it could not be copied, so the copy comes first.
		batch = e.copyIn(batch)
		e.tunnel.encapsulate(s.pool, batch)
	}

	descs, ok := p.describeInPlace(batch)
	if !ok {
		batch = e.copyIn(batch)
		descs = p.describe(batch)
	}
	if !p.send(descs, len(batch)) {
		e.link.DropAll(batch, drop.TXRingFull)
		return
	}
	s.Counters.Sent += uint64(len(batch))
	if e.tunnel != nil {
		e.tunnel.count.Sent += uint64(len(batch))
	}
}

// copyIn moves frames into the port's UMEM, and returns those for which there was room.
func (e *Egress) copyIn(batch []buffer.Frame) []buffer.Frame {
	s, region := e.port.set, e.port.region

	// Flushing the sockets of a region frees the chunks that they hold.
	for i := 0; i < len(s.unflushed) && region.Free() < len(batch)*buffer.MaxSpans; i++ {
		if s.unflushed[i].region == region {
			s.unflushed[i].flush()
		}
	}
	return moveToRegion(s.pool, region, batch, e.link)
}

// describe returns the descriptors of frames that lie in the port's UMEM.
func (p *Port) describe(batch []buffer.Frame) []xsk.Desc {
	descs := p.set.txDescs[:0]
	for _, f := range batch {
		for span := range p.set.pool.Spans(f) {
			addr := uint64(span.Position - p.region.Base)
			descs = append(descs, xsk.Desc{Addr: addr, Len: uint32(span.Length), Options: xsk.Continued})
		}
		descs[len(descs)-1].Options = 0
	}
	return descs
}

// describeInPlace is the fast path of copyIn and describe. It fails unless each frame lies in one chunk of the UMEM.
// Without it, BenchmarkHop in package bench takes about 6% longer.
func (p *Port) describeInPlace(batch []buffer.Frame) (descs []xsk.Desc, ok bool) {
	descs = p.set.txDescs[:len(batch)]
	base := p.region.Base
	size := uint32(len(p.region.UMEM.Bytes))
	for i, f := range batch {
		if f.Position-base >= size || f.IsChained() {
			return nil, false
		}
		descs[i] = xsk.Desc{Addr: uint64(f.Position - base), Len: uint32(f.Length)}
	}
	return descs, true
}

// send puts the descriptors of some frames on the TX ring, and reports whether they fitted.
func (p *Port) send(descs []xsk.Desc, frames int) bool {
	if !p.socket.Send(descs) {
		p.flush()
		if !p.socket.Send(descs) {
			return false
		}
	}
	p.txChunks += len(descs)
	p.txFrames += uint64(frames)
	p.hasQueued = true
	if !p.isUnflushed {
		p.isUnflushed = true
		p.set.unflushed = append(p.set.unflushed, p)
	}
	return true
}

// Flush has the kernel send what the ports hold, however little that is: waiting for a full batch would stall
// a handshake. It returns when it must be called again, or clock.Never. A device may leave frames on its ring, and
// a NIC gives their chunks back later, and neither wakes the worker.
func (s *Set) Flush(now clock.Ticks) (next clock.Ticks) {
	isRetry := now >= s.retryAt
	s.unflushed = slices.DeleteFunc(s.unflushed, func(p *Port) bool {
		if p.hasQueued || isRetry {
			p.flush()
		} else {
			p.reclaim()
		}
		p.isUnflushed = p.txChunks > 0
		return !p.isUnflushed
	})
	if len(s.unflushed) == 0 {
		return clock.Never
	}
	if isRetry {
		s.retryAt = now + clock.FromDuration(flushRetry)
	}
	return s.retryAt
}

func (p *Port) flush() {
	if p.txChunks == 0 {
		return
	}
	var refused int
	refused, p.hasQueued = p.socket.Flush()
	if len(p.uncounted) > 0 {
		refused -= p.forgetUncounted()
	}
	if refused > 0 {
		p.out.CountRefused(refused)
		p.set.Counters.Sent -= uint64(refused)
	}
	p.reclaim()
}

func (p *Port) reclaim() { p.txChunks -= p.region.Reclaim(p.socket.Completed) }
