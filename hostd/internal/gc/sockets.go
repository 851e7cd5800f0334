package gc

import (
	"volur/hostd/internal/accounting"
	"volur/hostd/internal/hosts"
	"volur/hostd/internal/sockdiag"
)

// findSocketless returns the connections for which a host's kernel has no socket. After an error it returns those
// found so far.
func findSocketless(host *hosts.Host, connections []*accounting.Connection) ([]*accounting.Connection, error) {
	var socketless []*accounting.Connection
	err := sockdiag.Each(host, connections, func(c *accounting.Connection, socket *sockdiag.Socket) {
		if socket == nil {
			socketless = append(socketless, c)
		}
	})
	return socketless, err
}
