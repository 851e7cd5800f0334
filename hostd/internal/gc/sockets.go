package gc

import (
	"cmp"
	"slices"
	"time"

	"volur/hostd/internal/accounting"
	"volur/hostd/internal/hosts"
	"volur/hostd/internal/kernel"
	"volur/hostd/internal/sockdiag"
)

// Packets do not show the end of a connection that has timed out or was never answered, but its socket does.
// Yet a live connection need not have a socket with its tuple. NAT may redirect it to another port or namespace, or the
// host may route it on. So a missing socket counts only together with other evidence.

// A socketCheck is what the kernel has said about an idle connection's socket.
type socketCheck struct {
	// at is when the kernel was last asked.
	at time.Time
	// wasFound is true if the kernel has ever had a socket for the connection.
	wasFound bool
	// isMissing is true if it had none when last asked.
	isMissing bool
}

type socketVisitor func(c *accounting.Connection, hasSocket bool)

// findSockets calls visit for each connection of a host. It stops at the first error.
func findSockets(host *hosts.Host, connections []*accounting.Connection, visit socketVisitor) error {
	return sockdiag.Each(host, connections, func(c *accounting.Connection, socket *sockdiag.Socket) {
		visit(c, socket != nil)
	})
}

// hasEnded reports whether a connection is over, given that it has no socket now.
func hasEnded(c *accounting.Connection, check socketCheck, now kernel.Instant) bool {
	switch flow := c.Flow; {
	case check.wasFound || flow.MayBeReset():
		return true
	case flow.Leg.Serial == 0:
		// The host has sent nothing, as when its firewall drops the SYN.
		return now.Since(flow.Active) >= orphanLifetime
	default:
		return flow.PeerHasAcked == 0
	}
}

// makeRoom frees connections without a socket while the map of flows is nearly full, the longest idle first.
// One that was still alive goes on by its plain way. A placed connection has no such way, so it stays.
func (g *Collector) makeRoom() {
	excess := g.connections.OpenCount() - g.capacity*3/4
	if excess <= 0 {
		return
	}

	var socketless []*accounting.Connection
	for c, check := range g.socketChecks {
		if check.isMissing && !c.IsClosed && !c.Flow.IsPlaced(c.Endpoint.Tuple) {
			socketless = append(socketless, c)
		}
	}
	slices.SortFunc(socketless, func(a, b *accounting.Connection) int {
		return cmp.Compare(a.Flow.Active, b.Flow.Active)
	})
	for _, c := range socketless[:min(excess, len(socketless))] {
		g.free(c)
	}
}
