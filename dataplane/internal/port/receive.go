package port

import (
	"encoding/binary"
	"math"

	"volur/bpf"
	"volur/dataplane/drop"
	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
	"volur/dataplane/internal/link"
	"volur/dataplane/packet"
	"volur/dataplane/xsk"
)

// Read takes a batch from the socket and offers it to the port's link. It returns the number of descriptors,
// and the time up to which all arrivals have been read. That is now, unless more frames may be waiting.
func (p *Port) Read(now clock.Ticks) (count int, readUpTo clock.Ticks) {
	s := p.set
	count = p.socket.Receive(s.rxDescs[:])
	if count == 0 {
		return 0, now
	}
	p.rxChunks -= count

	batch := p.framesOf(s.rxDescs[:count])
	s.Counters.Received += uint64(len(batch))
	shortest := p.takeStamps(batch, now)
	readUpTo = now
	if count == ReadSize {
		readUpTo = min(now, batch[len(batch)-1].At)
	}
	if shortest < bpf.StampLen+packet.EthernetLen {
		batch = p.dropRunts(batch)
	}

	batch = p.refill(batch)
	if p.checker != nil {
		batch = p.takeChecks(batch)
	}
	if p.isUnderlay {
		p.decapsulate(batch)
	} else if len(batch) > 0 {
		p.in.Offer(batch)
	}
	return count, readUpTo
}

// framesOf turns descriptors into frames.
func (p *Port) framesOf(descs []xsk.Desc) []buffer.Frame {
	batch := p.set.rxFrames[:len(descs)]
	base := p.region.Base
	options := uint32(0)
	for i := range descs {
		desc, f := &descs[i], &batch[i]
		f.Position = base + uint32(desc.Addr)
		f.Length = uint16(desc.Len)
		f.Size = uint16(desc.Len)
		options |= desc.Options
	}
	if options&xsk.Continued == 0 && p.partial.Size == 0 {
		return batch
	}
	return p.chainJumbos(batch, descs)
}

// chainJumbos joins the pieces of jumbo frames. The last frame may have to wait for the next batch.
func (p *Port) chainJumbos(pieces []buffer.Frame, descs []xsk.Desc) []buffer.Frame {
	whole := pieces[:0]
	for i, piece := range pieces {
		if p.partial.Size == 0 {
			p.partial = piece
		} else {
			p.set.pool.Chain(p.lastSpan, piece.First())
			p.partial.Size += piece.Size
		}
		p.lastSpan = piece.First()

		if descs[i].Options&xsk.Continued == 0 {
			whole = append(whole, p.partial)
			p.partial = buffer.Frame{}
		}
	}
	return whole
}

// takeStamps sets each frame's time from the stamp that XDP put before it, and removes the stamp. Not every
// driver allows a stamp, and a frame without one arrives now. The result is the shortest length, stamp included.
//
// This is the first touch of bytes that another core wrote. The loop is kept short so that the cache misses overlap.
func (p *Port) takeStamps(batch []buffer.Frame, now clock.Ticks) (shortest uint16) {
	stamps := p.set.epoch.StampsAround(now)
	memory := p.set.pool.Memory
	shortest = math.MaxUint16
	for i := range batch {
		f := &batch[i]
		f.At = now
		shortest = min(shortest, f.Length)

		stamp := binary.LittleEndian.Uint64(f.Head(memory)[:])
		if uint16(stamp) == bpf.StampMark && f.Length >= bpf.StampLen {
			*f = f.TrimFront(bpf.StampLen)
			f.At = stamps.TimeOf(stamp)
		}
	}
	return shortest
}

// dropRunts drops the frames that are shorter than an Ethernet header, and returns the others.
func (p *Port) dropRunts(batch []buffer.Frame) []buffer.Frame {
	kept := batch[:0]
	for _, f := range batch {
		if f.Length < packet.EthernetLen {
			p.in.Drop(f, drop.Malformed)
		} else {
			kept = append(kept, f)
		}
	}
	return kept
}

// refill tops up the fill ring, so that it never runs low. If the region has too few free chunks, the batch moves
// to the overflow region to free its own. The result is the frames that were not lost by that.
func (p *Port) refill(batch []buffer.Frame) []buffer.Frame {
	s := p.set
	wanted := s.layout.options.RXSize - p.rxChunks
	if p.region.Free() < s.layout.txReserve+wanted {
		batch = moveToRegion(s.pool, s.pool.Overflow, batch, p.in)
	}
	wanted = min(wanted, p.region.Free())
	p.socket.Fill(p.region.Take(wanted))
	p.rxChunks += wanted
	return batch
}

// moveToRegion copies into a region the frames that lie elsewhere. It returns the frames for which there was
// room, and drops the others on their link direction.
func moveToRegion(pool *buffer.Pool, to *buffer.Region, batch []buffer.Frame, on *link.Direction) []buffer.Frame {
	kept := batch[:0]
	for _, f := range batch {
		if to.Holds(f) {
			kept = append(kept, f)
		} else if copied, ok := pool.Clone(f, to); ok {
			kept = append(kept, copied)
			pool.Release(f)
		} else {
			on.Drop(f, drop.NoBuffer)
		}
	}
	return kept
}
