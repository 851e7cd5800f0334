package dataplane

import (
	"encoding/binary"
	"net/netip"

	"volur/dataplane/packet"
	"volur/topo/graph"
)

// Tunnel takes the frames of direction Out to another machine, and brings those of the other direction.
// If Out is from a host, that host's Attachment is only patched through, and the far end has the link's model.
type Tunnel struct {
	Out graph.Direction
	// Underlay is the interface that it runs over. Tunnels may share one.
	Underlay      Device
	MAC           packet.MAC
	Local, Remote netip.Addr
	Key           uint32
	InUDP         bool
}

// TunnelCount is the frames that have gone to one remote address and come from it. It is never reset.
type TunnelCount struct {
	Sent, Received uint64
}

// A tunnel is one worker's hold on a Tunnel.
type tunnel struct {
	*Tunnel
	outer packet.Outer // which has no length until the next hop is known
	out   *lane
	in    *lane
	count *TunnelCount
}

// A tunnelID tells the tunnel of a packet that comes in.
type tunnelID struct{ from, key uint32 }

func numberOf(addr netip.Addr) uint32 { return binary.BigEndian.Uint32(addr.AsSlice()) }

// buildTunnels gives each its lanes, and returns by link those that patch a host through.
func (w *worker) buildTunnels(config Config) (patches map[int]*tunnel) {
	patches = map[int]*tunnel{}
	w.tunnels = map[tunnelID]*tunnel{}
	w.tunnelCounts = map[netip.Addr]*TunnelCount{}
	for i := range config.Tunnels {
		t := &tunnel{Tunnel: &config.Tunnels[i]}
		if w.topology.Links[t.Out.Link].Ends[t.Out.Side].IsHost {
			t.out, t.in, patches[t.Out.Link] = w.plainLane(t.Out), w.plainLane(t.Out.Reversed()), t
		} else {
			t.out, t.in = &w.lanes[t.Out.Index()], w.entryLane(t.Out.Reversed())
			w.tappedAt[t.Out.Reversed()] = t.in
		}
		if w.tunnelCounts[t.Remote] == nil {
			w.tunnelCounts[t.Remote] = new(TunnelCount)
		}
		t.out.tunnel, t.count, w.tunnels[tunnelID{numberOf(t.Remote), t.Key}] = t, w.tunnelCounts[t.Remote], t
	}
	return patches
}

// SetNextHop gives the MAC address by which a remote address is reached. Until then its tunnels send nothing.
func (p *Plane) SetNextHop(remote netip.Addr, mac packet.MAC) {
	p.onEachWorker(func(w *worker) {
		for _, t := range w.tunnels {
			if t.Remote == remote {
				t.outer = packet.NewOuter(packet.Envelope{DstMAC: mac, SrcMAC: t.MAC, Src: t.Local, Dst: t.Remote, TTL: 64}, t.Key, t.InUDP)
			}
		}
	})
}

// TunnelCounts returns them by remote address.
func (p *Plane) TunnelCounts() map[netip.Addr]TunnelCount {
	sums := map[netip.Addr]TunnelCount{}
	p.onEachWorker(func(w *worker) {
		for remote, count := range w.tunnelCounts {
			sums[remote] = TunnelCount{sums[remote].Sent + count.Sent, sums[remote].Received + count.Received}
		}
	})
	return sums
}

// UnderlayMissed is the packets of tunnels that came, and were counted as RXRingFull up to the last Census. It is never reset.
func (p *Plane) UnderlayMissed() (missed uint64) {
	p.onEachWorker(func(w *worker) {
		for _, e := range w.endpoints {
			if e.isUnderlay {
				missed += e.missed
			}
		}
	})
	return missed
}

// wrap puts a tunnel's headers before each frame, in the room that every chunk has there. It first
// moves the frames to the underlay's region, since a full chunk with headers before it could not be copied.
func (w *worker) wrap(l *lane, batch []frame) []frame {
	w.makeRoom(l.toDevice.region, len(batch))
	batch = w.moveAll(l, batch, l.toDevice.region)
	outer := &l.tunnel.outer
	extra := uint16(outer.Len())
	for i, f := range batch {
		batch[i] = frame{f.at, f.position - uint32(extra), f.length + extra, f.size + extra}
		outer.Wrap(w.bytes(batch[i].first()), int(f.size))
	}
	return batch
}

// unwrap offers each frame of a batch from the underlay to the link that its sender and key name.
func (w *worker) unwrap(e *endpoint, batch []frame) {
	var t *tunnel
	var id tunnelID
	run := batch[:0]
	for _, f := range batch {
		wrapped, isSound := w.head(f).Unwrap(int(f.size))
		if next := (tunnelID{wrapped.From, wrapped.Key}); next != id {
			w.offerRun(t, run)
			t = w.tunnels[next]
			id = next
			run = run[len(run):]
		}
		switch {
		case !isSound || f.isJumbo() && wrapped.Offset+wrapped.Size != int(f.size):
			w.drop(e.in, f, BadTunnel)
		case t == nil:
			w.drop(e.in, f, WrongKey)
		default:
			run = append(run, frame{f.at, f.position + uint32(wrapped.Offset), min(f.length-uint16(wrapped.Offset), uint16(wrapped.Size)), uint16(wrapped.Size)})
		}
	}
	w.offerRun(t, run)
}

func (w *worker) offerRun(t *tunnel, run []frame) {
	if len(run) > 0 {
		t.count.Received += uint64(len(run))
		w.offer(t.in, run)
	}
}
