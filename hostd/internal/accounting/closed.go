package accounting

import "time"

const (
	// A closed connection is forgotten after closedLifetime, or a busy host would grow until it reached the limits
	// below. The last minClosed are kept however old they are.
	closedLifetime = 2 * time.Minute
	minClosed      = 1000

	maxClosed     = 100_000
	maxClosedLegs = 1_000_000
)

// A closedList keeps the connections that have closed lately, for the operator to list.
type closedList struct {
	// connections is in the order of closing.
	connections []*Connection
	// legs counts the ended legs of all of them.
	legs int
}

// add marks a connection as closed and keeps it. It forgets the oldest connections as the limits require.
func (l *closedList) add(c *Connection, now time.Time) {
	c.IsClosed = true
	c.closedAt = now
	c.Flow = nil
	l.connections = append(l.connections, c)
	l.legs += len(c.endedLegs)

	for l.mustForgetOldest(now) {
		l.legs -= len(l.connections[0].endedLegs)
		l.connections[0] = nil // Otherwise the slice's array would keep it alive.
		l.connections = l.connections[1:]
	}
}

func (l *closedList) mustForgetOldest(now time.Time) bool {
	if len(l.connections) > maxClosed || l.legs > maxClosedLegs {
		return true
	}
	return len(l.connections) > minClosed && now.Sub(l.connections[0].closedAt) > closedLifetime
}
