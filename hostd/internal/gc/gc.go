// Package gc deletes the flows, way sets and aliases that no connection needs any more from the BPF maps.
package gc

import (
	"iter"
	"maps"
	"slices"
	"time"

	"volur/bpf"
	"volur/hostd/internal/accounting"
	"volur/hostd/internal/hosts"
	"volur/hostd/internal/kernel"
	"volur/hostd/internal/ways"
)

const (
	// gracePeriod lets the last packets of a connection, or of a port that it has left, arrive. It is also the time
	// between two collections.
	gracePeriod = time.Second
	// socketCheckInterval is how often the kernel is asked whether an idle connection still has a socket.
	socketCheckInterval = 10 * time.Second
	// orphanLifetime is how long a way set without a flow is kept. A server can get the way set before the SYN, and
	// the client may retry that SYN for this long.
	orphanLifetime = 150 * time.Second
)

// Connections is what a Collector needs of an *accounting.Tracker.
type Connections interface {
	Open() iter.Seq[*accounting.Connection]
	OpenCount() int
	Close(*accounting.Connection)
}

// A Collector frees unused map entries. It judges them by the maps alone, so it also cleans up after an earlier hostd.
//
// It has no lock of its own. Every caller must hold the connection lock (see package hostd), so that no alias is
// deleted in the middle of an agreement.
type Collector struct {
	maps        kernel.ConnectionMaps
	connections Connections
	hosts       hosts.Set
	// capacity is how many flows the map holds.
	capacity int
	// findSockets asks a host's kernel which connections have a socket. Tests replace it.
	findSockets func(*hosts.Host, []*accounting.Connection, socketVisitor) error

	collectedAt time.Time
	// mayHaveGarbage is true if the maps may have entries even though no connection is open.
	mayHaveGarbage bool
	// socketChecks has an entry for each open connection that has ever been idle.
	socketChecks map[*accounting.Connection]socketCheck
	// orphanedSince has, for each way set without a flow, when that was first noticed.
	orphanedSince map[bpf.Tuple]time.Time
	// unusedAliases has the aliases that were unused at the last collection.
	unusedAliases map[bpf.Tuple]bool
}

// New returns a Collector for the connections of the served hosts.
func New(connectionMaps kernel.ConnectionMaps, capacity int, connections Connections, served hosts.Set) *Collector {
	return &Collector{
		maps:           connectionMaps,
		connections:    connections,
		hosts:          served,
		capacity:       capacity,
		findSockets:    findSockets,
		socketChecks:   map[*accounting.Connection]socketCheck{},
		mayHaveGarbage: true, // An earlier hostd may have left some.
	}
}

// KeepAlias starts the grace period of an alias afresh, because an agreement is about to use it.
func (g *Collector) KeepAlias(onWire bpf.Tuple) {
	delete(g.unusedAliases, onWire)
}

// ExpectGarbage tells the Collector that entries are being added for a connection that may never open.
func (g *Collector) ExpectGarbage() {
	g.mayHaveGarbage = true
}

// Collect frees what is unused, if a collection is due. now is the time at which the connections were last polled.
func (g *Collector) Collect(now kernel.Instant) {
	isDue := now.Time.Sub(g.collectedAt) >= gracePeriod
	hasWork := g.connections.OpenCount() > 0 || g.mayHaveGarbage
	if !isDue || !hasWork {
		return
	}

	g.collectedAt = now.Time
	g.collectFlows(now)
	g.makeRoom()
	g.collectWaySets(now.Time)
	g.collectAliases()
	g.mayHaveGarbage = g.connections.OpenCount()+len(g.unusedAliases)+len(g.orphanedSince) > 0
}

// collectFlows frees the connections that have ended.
func (g *Collector) collectFlows(now kernel.Instant) {
	maps.DeleteFunc(g.socketChecks, func(c *accounting.Connection, _ socketCheck) bool { return c.IsClosed })

	toCheck := map[*hosts.Host][]*accounting.Connection{}
	for c := range g.connections.Open() {
		if c.Flow == nil || now.Since(max(c.Flow.Active, c.Flow.Opened)) < gracePeriod {
			continue
		}

		// A connection on an address that no served host has in the topology is never moved, so it needs no flow.
		host := g.hosts[c.Endpoint.Host]
		if c.Flow.Closed() || host == nil {
			g.free(c)
		} else if now.Time.Sub(g.socketChecks[c].at) >= socketCheckInterval {
			toCheck[host] = append(toCheck[host], c)
		}
	}

	for host, idle := range toCheck {
		// After an error, the rest wait for the next collection.
		_ = g.findSockets(host, idle, func(c *accounting.Connection, hasSocket bool) {
			check := socketCheck{at: now.Time, wasFound: hasSocket || g.socketChecks[c].wasFound, isMissing: !hasSocket}
			g.socketChecks[c] = check
			if !hasSocket && hasEnded(c, check, now) {
				g.free(c)
			}
		})
	}
}

// free deletes a connection's flow and way set, and closes it.
func (g *Collector) free(c *accounting.Connection) {
	tuple := c.Endpoint.Tuple
	if flow, _ := g.maps.Flows.Get(tuple); flow.Opened != c.Opened || flow.Active != c.Flow.Active {
		return // The tuple has had packets since the poll.
	}

	g.maps.Flows.Delete(tuple)
	if set, _ := g.maps.WaySets.Get(tuple); set.Isn == c.Flow.Isn {
		g.maps.WaySets.Delete(tuple)
	}
	g.connections.Close(c)
}

// collectWaySets deletes the way sets that have had no flow for orphanLifetime.
func (g *Collector) collectWaySets(now time.Time) {
	orphans := map[bpf.Tuple]time.Time{}
	// Entries that an error hides are seen by the next collection.
	_ = g.maps.WaySets.Each(func(tuple bpf.Tuple, set *bpf.WaySet) {
		if flow, found := g.maps.Flows.Get(tuple); found && flow.Isn == set.Isn {
			return
		}

		since, wasOrphan := g.orphanedSince[tuple]
		switch {
		case !wasOrphan:
			orphans[tuple] = now
		case now.Sub(since) < orphanLifetime:
			orphans[tuple] = since
		default:
			g.maps.WaySets.Delete(tuple)
		}
	})
	g.orphanedSince = orphans
}

// collectAliases deletes the aliases that were unused at two collections in a row.
func (g *Collector) collectAliases() {
	unused := map[bpf.Tuple]bool{}
	// A connection has several aliases, so its entries are looked up once.
	usable := map[bpf.Tuple][]uint16{}
	// Entries that an error hides are seen by the next collection.
	_ = g.maps.Aliases.Each(func(onWire bpf.Tuple, alias *bpf.Alias) {
		socket, port := socketAndPortOf(onWire, alias)
		if usable[socket] == nil {
			usable[socket] = g.usablePorts(socket)
		}
		if slices.Contains(usable[socket], port) {
			return
		}
		if g.unusedAliases[onWire] {
			g.maps.Aliases.Delete(onWire)
		} else {
			unused[onWire] = true
		}
	})
	g.unusedAliases = unused
}

// socketAndPortOf returns the tuple of the socket that an alias points to, and the alias's rewritten port.
func socketAndPortOf(onWire bpf.Tuple, alias *bpf.Alias) (socket bpf.Tuple, port uint16) {
	socket = onWire
	socket.LocalPort = alias.LocalPort
	socket.RemotePort = alias.RemotePort

	// The rewritten port is the one that differs from the socket's.
	if alias.LocalPort == onWire.LocalPort {
		return socket, onWire.RemotePort
	}
	return socket, onWire.LocalPort
}

// usablePorts returns the ports that a connection may still use on the wire.
func (g *Collector) usablePorts(tuple bpf.Tuple) []uint16 {
	set, _ := g.maps.WaySets.Get(tuple)
	ports := append(ways.Ports(set.Ways[:set.Count]), set.KeptPorts[:]...)
	if flow, found := g.maps.Flows.Get(tuple); found {
		ports = append(ports, flow.BasePort, flow.RealPort)
	}
	return ports
}
