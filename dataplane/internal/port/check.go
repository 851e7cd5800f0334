package port

import (
	"slices"

	"volur/dataplane/internal/buffer"
	"volur/dataplane/packet"
)

// A Checker is one worker's end of the link check on a cable, or on the tunnels to one machine. It sends test frames
// and answers the far end's. These pass by the link model, and appear in no counter.
type Checker struct {
	// sender is the port that it sends by.
	sender *Port
	// heard gets the questions and the answers that arrive, as long as it has room.
	heard chan<- packet.Check

	// tunnel is nil on a cable, which has the other fields.
	tunnel *Tunnel
	cable  Cable
}

// A Cable is what the test frames on a cable are addressed with.
type Cable struct {
	Link          uint32
	Local, Remote packet.MAC
}

// CheckCable returns a checker for the ports of one device, of which the first sends.
func CheckCable(ports []*Port, cable Cable, heard chan<- packet.Check) *Checker {
	c := &Checker{sender: ports[0], heard: heard, cable: cable}
	for _, p := range ports {
		p.checker = c
	}
	return c
}

// CheckTunnels returns a checker for all tunnels to the remote address of the one given.
func (p *Port) CheckTunnels(tunnel *Tunnel, heard chan<- packet.Check) *Checker {
	c := &Checker{sender: p, heard: heard, tunnel: tunnel}
	p.set.tunnelCheckers[tunnel.config.remoteID()] = c
	return c
}

// Send sends a test frame, unless there is no room for it or no next hop yet.
func (c *Checker) Send(check packet.Check) {
	check.Link = c.cable.Link
	switch {
	case c.tunnel == nil:
		c.sender.sendUncounted(check.OnCable(c.cable.Remote, c.cable.Local))
	case c.tunnel.hasNextHop():
		c.sender.sendUncounted(check.InTunnel(&c.tunnel.outer))
	}
}

// take consumes a frame that claims to be a test frame, and answers it if it is a question.
func (c *Checker) take(f buffer.Frame) {
	s := c.sender.set
	var whole packet.Ethernet
	for span := range s.pool.Spans(f) {
		whole = append(whole, s.pool.Bytes(span)...)
	}
	s.pool.Release(f)
	s.Counters.Received--

	read := whole.CheckOnCable
	if c.tunnel != nil {
		read = whole.CheckInTunnel
	}
	check, isIntact := read()
	if !isIntact || check.Link != c.cable.Link {
		return
	}
	select {
	case c.heard <- check:
	default:
	}
	if !check.IsAnswer {
		check.IsAnswer = true
		c.Send(check)
	}
}

// takeChecks returns a batch from a cable without its test frames.
func (p *Port) takeChecks(batch []buffer.Frame) []buffer.Frame {
	kept := batch[:0]
	for _, f := range batch {
		if p.set.pool.Headers(f).IsCheckOnCable() {
			p.checker.take(f)
		} else {
			kept = append(kept, f)
		}
	}
	return kept
}

// sendUncounted sends a frame at once, and leaves it out of the counters whatever becomes of it.
func (p *Port) sendUncounted(frame []byte) {
	pool := p.set.pool
	built, ok := pool.NewFrame(frame, 0)
	if !ok {
		return
	}
	f, ok := pool.Clone(built, p.region)
	pool.Release(built)
	if !ok {
		return
	}

	p.flush() // This keeps the refusals of other frames apart from this one's.
	if !p.send(p.describe([]buffer.Frame{f}), 1) {
		pool.Release(f)
		return
	}
	p.uncounted = append(p.uncounted, p.txFrames-1)
	p.flush()
}

// forgetUncounted removes from p.uncounted the frames that have left the TX ring, and returns their number.
func (p *Port) forgetUncounted() (left int) {
	firstUnsent := p.txFrames - uint64(p.socket.Unsent())
	left, _ = slices.BinarySearch(p.uncounted, firstUnsent)
	p.uncounted = p.uncounted[left:]
	return left
}

// unsent counts the frames on the TX ring, apart from test frames.
func (p *Port) unsent() uint64 {
	onRing := uint64(p.socket.Unsent())
	left, _ := slices.BinarySearch(p.uncounted, p.txFrames-onRing)
	return onRing - uint64(len(p.uncounted)-left)
}
