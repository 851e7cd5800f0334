package switchd

import (
	"log/slog"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"volur/dataplane"
	"volur/switchd/control"
	"volur/switchd/underlay"
)

// A peer is dead after missedKeepalives. One that has never been heard gets graceKeepalives, as machines start at different times.
const missedKeepalives, graceKeepalives = 8, 50

// peers follows the other machines' switchds. A link to one that falls silent is down. Each tells all
// others which links it finds down, so all route alike. Keepalives pass no link model, and so show no silent fault.
type peers struct {
	hold     func(links []int, down bool)
	interval time.Duration
	boot     uint64

	mutex  sync.Mutex
	byAddr map[netip.Addr]*peer
	seen   map[int]int // by link: how many things we find wrong with it
}

type peer struct {
	links []int // tunnelled to it
	// isMute says that it is no switchd, and is held to be up.
	isMute, wasHeard, isDead, hasOtherKey bool
	deadline                              time.Time
	last                                  underlay.Keepalive

	// Frames are lost if its last keepalive had counted them a while ago, and they have not come.
	// apart is how far its count and ours differed for other reasons.
	due, apart, lost int64
}

func newPeers(config *Config, hold func([]int, bool), now time.Time) *peers {
	ps := &peers{hold: hold, interval: config.Keepalive, boot: rand.Uint64(), byAddr: map[netip.Addr]*peer{}, seen: map[int]int{}}
	of := func(addr netip.Addr) *peer {
		if ps.byAddr[addr] == nil {
			ps.byAddr[addr] = &peer{deadline: now.Add(graceKeepalives * ps.interval)}
		}
		return ps.byAddr[addr]
	}
	for _, addr := range config.Peers {
		of(addr)
	}
	for _, t := range config.Tunnels {
		p := of(t.Remote)
		p.links = append(p.links, t.Out.Link)
		p.isMute = !slices.Contains(config.Peers, t.Remote)
	}
	return ps
}

// observe holds links down, or lets go of them, for a reason that only this switchd can see.
func (ps *peers) observe(links []int, down bool) {
	ps.mutex.Lock()
	defer ps.mutex.Unlock()
	ps.observeLocked(links, down)
}

func (ps *peers) observeLocked(links []int, down bool) {
	for _, link := range links {
		if down {
			ps.seen[link]++
		} else if ps.seen[link]--; ps.seen[link] == 0 {
			delete(ps.seen, link)
		}
	}
	ps.hold(links, down)
}

// hear takes in a keepalive. received is what has come from its sender so far.
func (ps *peers) hear(from netip.Addr, k underlay.Keepalive, hasOurKey bool, now time.Time, received func() uint64) {
	ps.mutex.Lock()
	defer ps.mutex.Unlock()
	p := ps.byAddr[from]
	if p == nil || p.isMute {
		return
	}
	p.hasOtherKey = !hasOurKey
	if !hasOurKey {
		return
	}
	if !p.wasHeard || k.Boot != p.last.Boot {
		p.apart = int64(k.Sent) - int64(received()) - p.lost
		p.due = int64(k.Sent)
	}
	if p.isDead {
		slog.Info("a machine is heard again", "address", from)
		ps.observeLocked(p.links, false)
	}
	p.wasHeard = true
	p.isDead = false
	p.deadline = now.Add(missedKeepalives * ps.interval)
	ps.believe(p, k)
}

// believe takes a peer's word for the links that are down, in place of its last.
func (ps *peers) believe(p *peer, k underlay.Keepalive) {
	if !slices.Equal(k.Down, p.last.Down) {
		ps.hold(k.Down, true)
		ps.hold(p.last.Down, false)
	}
	p.last = k
}

// tick finds who has fallen silent, and returns the keepalive for each address.
func (ps *peers) tick(now time.Time, counts map[netip.Addr]dataplane.TunnelCount) map[netip.Addr]underlay.Keepalive {
	ps.mutex.Lock()
	defer ps.mutex.Unlock()
	for addr, p := range ps.byAddr {
		if p.wasHeard {
			p.countLost(int64(counts[addr].Received))
		}
		if !p.isMute && !p.isDead && now.After(p.deadline) {
			slog.Warn("a machine has fallen silent", "address", addr, "links", len(p.links), "has_other_key", p.hasOtherKey)
			p.isDead = true
			ps.observeLocked(p.links, true)
			ps.believe(p, underlay.Keepalive{Boot: p.last.Boot, Sent: p.last.Sent})
		}
	}
	down := slices.Sorted(maps.Keys(ps.seen))
	keepalives := map[netip.Addr]underlay.Keepalive{}
	for addr := range ps.byAddr {
		keepalives[addr] = underlay.Keepalive{Boot: ps.boot, Sent: counts[addr].Sent, Down: down}
	}
	return keepalives
}

// countLost lowers the count, for frames that were only late, once the peer is quiet. Until then newer frames hide older losses.
func (p *peer) countLost(received int64) {
	if p.due == int64(p.last.Sent) {
		p.lost = 0
	}
	p.lost = max(p.lost, p.due-p.apart-received)
	p.due = int64(p.last.Sent)
}

// lost returns the frames that the underlay has lost on their way here, by one link to each peer.
func (ps *peers) lost() map[int]uint64 {
	ps.mutex.Lock()
	defer ps.mutex.Unlock()
	lost := map[int]uint64{}
	for _, p := range ps.byAddr {
		if len(p.links) > 0 {
			lost[p.links[0]] = uint64(p.lost)
		}
	}
	return lost
}

func (ps *peers) describe() (list []control.Peer) {
	ps.mutex.Lock()
	defer ps.mutex.Unlock()
	for _, addr := range slices.SortedFunc(maps.Keys(ps.byAddr), netip.Addr.Compare) {
		p, state := ps.byAddr[addr], control.PeerUp
		switch {
		case p.hasOtherKey:
			state = control.PeerWrongKey
		case p.isDead:
			state = control.PeerSilent
		case !p.wasHeard && !p.isMute:
			state = control.PeerAwaited
		}
		list = append(list, control.Peer{Address: addr, State: state, Links: len(p.links)})
	}
	return list
}
