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

const (
	// maxMissedKeepalives is how many keepalive intervals a peer may be silent for before it counts as dead.
	maxMissedKeepalives = 8
	// maxMissedAtStart is the limit for a peer that has never been heard, as machines start at different times.
	maxMissedAtStart = 50
)

// peers tracks the switchds on other machines by their keepalives. The links to a peer that falls silent are down.
// Each switchd tells all the others which links it has found down, so that all compute the same routes.
// Keepalives do not pass through the link model, so they reveal no silent fault.
type peers struct {
	markDown markDownFunc
	// interval is the time between two keepalives.
	interval time.Duration
	// bootID is random, so that peers can tell when this switchd has restarted.
	bootID uint64

	mutex  sync.Mutex
	byAddr map[netip.Addr]*peer
	// localCauses counts, by link, the causes for it to be down that this switchd has found by itself.
	localCauses map[int]int
}

// A peer is another machine that this switchd exchanges frames or keepalives with.
type peer struct {
	// links has the indexes of the links that are tunnelled to the peer.
	links []int
	// isPlainEndpoint says that the peer is not a switchd. It sends no keepalives, and always counts as up.
	isPlainEndpoint bool

	wasHeard    bool
	isDead      bool
	hasWrongKey bool
	// deadline is when the peer counts as dead, unless a keepalive comes first.
	deadline time.Time
	// lastKeepalive is the newest keepalive from the peer.
	lastKeepalive underlay.Keepalive

	// framesDue is the peer's count of frames sent, as of the last tick. All of them should have arrived by the next.
	framesDue int64
	// countOffset is how far the peer's count and ours differ for other reasons than loss, such as a restart.
	countOffset int64
	// framesLost is how many frames the underlay has lost between the peer and this machine.
	framesLost int64
}

func newPeers(config *Config, markDown markDownFunc, now time.Time) *peers {
	ps := &peers{
		markDown:    markDown,
		interval:    config.Keepalive,
		bootID:      rand.Uint64(),
		byAddr:      map[netip.Addr]*peer{},
		localCauses: map[int]int{},
	}
	deadline := now.Add(maxMissedAtStart * ps.interval)
	for _, addr := range config.Peers {
		ps.byAddr[addr] = &peer{deadline: deadline}
	}
	for _, tunnel := range config.Tunnels {
		p := ps.byAddr[tunnel.Remote]
		if p == nil {
			p = &peer{deadline: deadline, isPlainEndpoint: true}
			ps.byAddr[tunnel.Remote] = p
		}
		p.links = append(p.links, tunnel.Out.Link)
	}
	return ps
}

// markLocallyDown is the markDownFunc for a cause that only this switchd can see, such as a lost carrier.
// The next keepalives tell the peers of it.
func (ps *peers) markLocallyDown(links []int, down bool) {
	ps.mutex.Lock()
	defer ps.mutex.Unlock()
	ps.markLocallyDownLocked(links, down)
}

func (ps *peers) markLocallyDownLocked(links []int, down bool) {
	for _, link := range links {
		countCause(ps.localCauses, link, down)
	}
	ps.markDown(links, down)
}

// handleKeepalive takes in a keepalive. framesReceived returns how many frames have come from its sender so far.
func (ps *peers) handleKeepalive(
	from netip.Addr, k underlay.Keepalive, hasOurKey bool, now time.Time, framesReceived func() uint64,
) {
	ps.mutex.Lock()
	defer ps.mutex.Unlock()

	p := ps.byAddr[from]
	if p == nil || p.isPlainEndpoint {
		return
	}
	p.hasWrongKey = !hasOurKey
	if !hasOurKey {
		return
	}

	if !p.wasHeard || k.BootID != p.lastKeepalive.BootID {
		// The two counts began at different times, so their difference until now is not loss.
		p.countOffset = int64(k.Sent) - int64(framesReceived()) - p.framesLost
		p.framesDue = int64(k.Sent)
	}
	if p.isDead {
		slog.Info("a machine is heard again", "address", from)
		ps.markLocallyDownLocked(p.links, false)
	}
	p.wasHeard = true
	p.isDead = false
	p.deadline = now.Add(maxMissedKeepalives * ps.interval)
	ps.replaceKeepalive(p, k)
}

// replaceKeepalive makes k a peer's newest keepalive. The links that k lists as down replace those of the one before.
func (ps *peers) replaceKeepalive(p *peer, k underlay.Keepalive) {
	if !slices.Equal(k.Down, p.lastKeepalive.Down) {
		ps.markDown(k.Down, true)
		ps.markDown(p.lastKeepalive.Down, false)
	}
	p.lastKeepalive = k
}

// tick runs once each interval. It finds the peers that have fallen silent, and returns the keepalive for each peer.
func (ps *peers) tick(now time.Time, counts map[netip.Addr]dataplane.TunnelCount) map[netip.Addr]underlay.Keepalive {
	ps.mutex.Lock()
	defer ps.mutex.Unlock()

	for addr, p := range ps.byAddr {
		if p.wasHeard {
			p.countLostFrames(int64(counts[addr].Received))
		}
		if !p.isPlainEndpoint && !p.isDead && now.After(p.deadline) {
			slog.Warn("a machine has fallen silent",
				"address", addr, "links", len(p.links), "has_other_key", p.hasWrongKey)
			p.isDead = true
			ps.markLocallyDownLocked(p.links, true)

			// The links that a dead peer had reported as down no longer count.
			withoutLinks := p.lastKeepalive
			withoutLinks.Down = nil
			ps.replaceKeepalive(p, withoutLinks)
		}
	}

	down := slices.Sorted(maps.Keys(ps.localCauses))
	keepalives := map[netip.Addr]underlay.Keepalive{}
	for addr := range ps.byAddr {
		keepalives[addr] = underlay.Keepalive{BootID: ps.bootID, Sent: counts[addr].Sent, Down: down}
	}
	return keepalives
}

// countLostFrames updates framesLost. While the peer is sending, newer frames hide older losses, so the count may
// only rise. Once the peer is quiet the count is exact, and falls again by the frames that were merely late.
func (p *peer) countLostFrames(received int64) {
	sent := int64(p.lastKeepalive.Sent)
	if sent == p.framesDue {
		p.framesLost = 0
	}
	p.framesLost = max(p.framesLost, p.framesDue-p.countOffset-received)
	p.framesDue = sent
}

// lostFrames returns how many frames the underlay has lost from each peer, by the index of the first link to it.
func (ps *peers) lostFrames() map[int]uint64 {
	ps.mutex.Lock()
	defer ps.mutex.Unlock()
	lost := map[int]uint64{}
	for _, p := range ps.byAddr {
		if len(p.links) > 0 {
			lost[p.links[0]] = uint64(p.framesLost)
		}
	}
	return lost
}

// describe lists the peers in order of address.
func (ps *peers) describe() (list []control.Peer) {
	ps.mutex.Lock()
	defer ps.mutex.Unlock()
	for _, addr := range slices.SortedFunc(maps.Keys(ps.byAddr), netip.Addr.Compare) {
		p := ps.byAddr[addr]
		list = append(list, control.Peer{Address: addr, State: p.state(), Links: len(p.links)})
	}
	return list
}

func (p *peer) state() string {
	switch {
	case p.hasWrongKey:
		return control.PeerWrongKey
	case p.isDead:
		return control.PeerSilent
	case !p.wasHeard && !p.isPlainEndpoint:
		return control.PeerAwaited
	}
	return control.PeerUp
}
