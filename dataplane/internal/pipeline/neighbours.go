package pipeline

import (
	"net/netip"
	"sync"
	"sync/atomic"

	"volur/dataplane/internal/clock"
	"volur/dataplane/packet"
	"volur/topo/graph"
)

// maxLearnt is the most extra addresses, and the most MAC addresses, that a ToR remembers. It is Linux's default.
const maxLearnt = 1024

// Neighbours is what the switches know of their neighbours. All workers share it, and any may write it.
type Neighbours struct {
	// links has the MAC address at the far end of each link direction, or 0 until it has been learnt.
	links []atomic.Uint64
	// racks is indexed by switch.
	racks []rackTable
}

// NewNeighbours fills in the addresses that the topology assigns. With learnHosts it leaves out the hosts'.
func NewNeighbours(t *graph.Topology, learnHosts bool) Neighbours {
	n := Neighbours{links: make([]atomic.Uint64, 2*len(t.Links)), racks: make([]rackTable, len(t.Switches))}
	for i := range n.links {
		d := graph.DirectionAt(i)
		farEnd := t.Links[d.Link].Ends[1-d.Side]
		if !farEnd.IsHost || !learnHosts {
			n.links[i].Store(uint64(packet.MACOf(t.NodeAddrs(farEnd.Node).MAC())))
		}
	}
	return n
}

// A rackTable is what a ToR has learnt beyond the topology. Routing and bridging to the hosts' own addresses never
// look at it, so its lock costs them nothing.
type rackTable struct {
	mutex sync.Mutex
	// extras has the holder of each extra address.
	extras map[netip.Addr]holder
	// ports has the index of the port behind which each MAC address was last seen.
	ports map[packet.MAC]int
}

// A holder is the interface that has an extra address.
type holder struct {
	port int
	mac  packet.MAC
	// heardAt is when it last claimed the address, and askedAt when the ToR last asked whether it still does.
	heardAt, askedAt clock.Ticks
}

func (t *rackTable) learnHolder(addr netip.Addr, h holder) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	t.extras = setBounded(t.extras, addr, h)
}

// findHolder returns the holder of an address, if it was heard from lately. It also tells one of its callers in each
// interval to ask again, once the holder has been silent for a while.
func (t *rackTable) findHolder(addr netip.Addr, at, interval clock.Ticks) (h holder, mustAsk, found bool) {
	t.mutex.Lock()
	defer t.mutex.Unlock()

	h, found = t.extras[addr]
	silence := at - h.heardAt
	if !found || silence >= (trustedIntervals+maxRequests)*interval {
		return holder{}, false, false
	}
	mustAsk = silence >= trustedIntervals*interval && at-h.askedAt >= interval
	if mustAsk {
		h.askedAt = at
		t.extras[addr] = h
	}
	return h, mustAsk, true
}

// learnPort notes where a MAC address is, and reports whether that is news.
func (t *rackTable) learnPort(mac packet.MAC, port int) bool {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	if known, found := t.ports[mac]; found && known == port {
		return false
	}
	t.ports = setBounded(t.ports, mac, port)
	return true
}

func (t *rackTable) findPort(mac packet.MAC) (port int, found bool) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	port, found = t.ports[mac]
	return port, found
}

// setBounded sets an entry of a map, which may be nil. A full map loses an entry at random, which costs only that the
// entry is learnt again.
func setBounded[Key comparable, Value any](entries map[Key]Value, key Key, value Value) map[Key]Value {
	if entries == nil {
		entries = map[Key]Value{}
	}
	if _, isKnown := entries[key]; !isKnown && len(entries) >= maxLearnt {
		for victim := range entries {
			delete(entries, victim)
			break
		}
	}
	entries[key] = value
	return entries
}
