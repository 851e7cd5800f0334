package switchd

import (
	"net/netip"
	"sync"
)

// maxIgnoredGreetings is how many greetings a peer may ignore while its keepalives arrive, before it counts as a
// release that has no link checks.
const maxIgnoredGreetings = 8

// greetings finds out which peers answer test frames. It goes by messages through the kernel, so that a broken socket
// is not mistaken for a peer of an earlier release.
type greetings struct {
	mutex  sync.Mutex
	byPeer map[netip.Addr]*greeting
}

type greeting struct {
	hasGreeted bool
	// isHeard says that a keepalive has come since our last greeting.
	isHeard bool
	ignored int
}

func newGreetings(peers []netip.Addr) *greetings {
	g := &greetings{byPeer: map[netip.Addr]*greeting{}}
	for _, peer := range peers {
		g.byPeer[peer] = new(greeting)
	}
	return g
}

// hear takes in a greeting or a keepalive, and reports whether it is from a peer.
func (g *greetings) hear(from netip.Addr, isGreeting bool) (isPeer bool) {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	peer := g.byPeer[from]
	switch {
	case peer == nil:
		return false
	case isGreeting:
		peer.hasGreeted = true
	default:
		peer.isHeard = true
	}
	return true
}

// shouldGreet reports whether a greeting is to be sent to an address now, and counts it if so.
func (g *greetings) shouldGreet(remote netip.Addr) bool {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	peer := g.byPeer[remote]
	if peer == nil || peer.hasGreeted {
		return false
	}
	if peer.isHeard {
		peer.ignored++
	}
	peer.isHeard = false
	return true
}

func (g *greetings) farEnd(remote netip.Addr) farEnd {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	switch peer := g.byPeer[remote]; {
	case peer != nil && peer.hasGreeted:
		return doesAnswer
	case peer != nil && peer.ignored < maxIgnoredGreetings:
		return shouldAnswer
	}
	return mayBeAnything
}
