package port

import (
	"encoding/binary"
	"net/netip"

	"volur/dataplane/drop"
	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/link"
	"volur/dataplane/packet"
)

const outerTTL = 64

// TunnelConfig is the outer headers of a tunnel, apart from the next hop's MAC address.
type TunnelConfig struct {
	MAC           packet.MAC
	Local, Remote netip.Addr
	Key           uint32
	InUDP         bool
}

func (c TunnelConfig) remoteID() uint32 { return binary.BigEndian.Uint32(c.Remote.AsSlice()) }

// TunnelCount counts the frames that went to one remote address and came from it. It is never reset.
type TunnelCount struct {
	Sent, Received uint64
}

// A Tunnel is one worker's end of a GRE tunnel, which carries one link.
type Tunnel struct {
	config TunnelConfig
	outer  packet.Outer // empty until the next hop is known
	in     *link.Direction
	count  *TunnelCount // shared with the other tunnels to the same remote address
}

// A tunnelID identifies the tunnel of a packet that comes in.
type tunnelID struct {
	remote uint32 // the sender's IPv4 address
	key    uint32
}

// AddTunnel adds a tunnel that offers the frames which it brings to in.
func (s *Set) AddTunnel(config TunnelConfig, in *link.Direction) *Tunnel {
	if s.tunnelCounts[config.Remote] == nil {
		s.tunnelCounts[config.Remote] = new(TunnelCount)
	}
	t := &Tunnel{config: config, in: in, count: s.tunnelCounts[config.Remote]}
	s.tunnels[tunnelID{remote: config.remoteID(), key: config.Key}] = t
	return t
}

// SetNextHop sets the MAC address by which the tunnels to a remote address are reached.
func (s *Set) SetNextHop(remote netip.Addr, mac packet.MAC) {
	for _, t := range s.tunnels {
		if c := t.config; c.Remote == remote {
			envelope := packet.Envelope{DstMAC: mac, SrcMAC: c.MAC, Src: c.Local, Dst: c.Remote, TTL: outerTTL}
			t.outer = packet.NewOuter(envelope, c.Key, c.InUDP)
		}
	}
}

// AddTunnelCounts adds this worker's counts to sums, by remote address.
func (s *Set) AddTunnelCounts(sums map[netip.Addr]TunnelCount) {
	for remote, count := range s.tunnelCounts {
		sum := sums[remote]
		sum.Sent += count.Sent
		sum.Received += count.Received
		sums[remote] = sum
	}
}

func (t *Tunnel) hasNextHop() bool { return t.outer.Len() > 0 }

// encapsulate writes the outer headers into the headroom before each frame.
func (t *Tunnel) encapsulate(pool *buffer.Pool, batch []buffer.Frame) {
	extra := uint16(t.outer.Len())
	for i, f := range batch {
		batch[i] = f.GrowFront(extra)
		t.outer.Wrap(pool.Headers(batch[i]), int(f.Size))
	}
}

// decapsulate offers each frame of a batch from the underlay to the link that its sender and key identify.
// Consecutive frames of one tunnel are offered together.
func (p *Port) decapsulate(batch []buffer.Frame) {
	var tunnel *Tunnel
	var currentID tunnelID
	run := batch[:0]
	for _, f := range batch {
		inner, isValid := p.set.pool.Headers(f).Unwrap(int(f.Size))
		if id := (tunnelID{remote: inner.From, key: inner.Key}); id != currentID {
			tunnel.offer(run)
			tunnel = p.set.tunnels[id]
			currentID = id
			run = run[len(run):]
		}

		// A short packet may be padded, but cutting a chained one short could lose a chunk.
		hasPadding := inner.Offset+inner.Size != int(f.Size)
		switch {
		case !isValid || f.IsChained() && hasPadding:
			p.takeInvalid(f, inner.From)
		case tunnel == nil:
			p.in.Drop(f, drop.WrongKey)
		default:
			f = f.TrimFront(uint16(inner.Offset))
			f.Size = uint16(inner.Size)
			f.Length = min(f.Length, f.Size)
			run = append(run, f)
		}
	}
	tunnel.offer(run)
}

// takeInvalid takes a packet from a remote address that holds no frame for a link.
func (p *Port) takeInvalid(f buffer.Frame, remote uint32) {
	if checker := p.set.tunnelCheckers[remote]; checker != nil && p.set.pool.Headers(f).IsCheckInTunnel() {
		checker.take(f)
	} else {
		p.in.Drop(f, drop.BadTunnel)
	}
}

// offer hands frames to the tunnel's link. The tunnel may be nil if there are no frames.
func (t *Tunnel) offer(run []buffer.Frame) {
	if len(run) > 0 {
		t.count.Received += uint64(len(run))
		t.in.Offer(run)
	}
}
