// Package agreement has the two ends of a connection agree on a way set: the way to use, and its backup paths.
//
// The hostd of the connection's client leads, in three steps:
//
//  1. The Client makes its own host accept the new ports.
//  2. It sends a proposal through the Transport. The Server at the other end accepts the ports and starts to use them.
//  3. The Client starts to use them too.
//
// So wherever an agreement fails or stops, neither end gets a packet that it does not recognise.
package agreement

import (
	"errors"
	"fmt"
	"sync"

	"volur/bpf"
	"volur/hostd/internal/hosts"
	"volur/hostd/internal/kernel"
	"volur/hostd/internal/ways"
	"volur/topo/predict"
)

var (
	errNoHostd   = errors.New("runs no hostd, and moving this connection needs one at both ends")
	errPortTaken = errors.New("another connection has that port")
)

// Collector is what agreements tell the garbage collector. A *gc.Collector is one.
type Collector interface {
	KeepAlias(onWire bpf.Tuple)
	ExpectGarbage()
}

// Local is what both the Client and the Server need of their own hostd.
type Local struct {
	// Lock is the connection lock (see package hostd). It guards writes to Maps, and all calls of Collector.
	Lock      sync.Locker
	Maps      kernel.ConnectionMaps
	Collector Collector
	Hosts     hosts.Set
	// Missing returns why a served host lacks the host programs at the moment, or nil.
	Missing func(host string) error
	// Network returns the latest switch state, or nil if none has arrived.
	Network func() *predict.Network
}

// acceptPorts adds aliases, so that the host programs recognise the ports of some ways as a connection's.
// The caller holds the lock.
func (l *Local) acceptPorts(tuple bpf.Tuple, role uint8, newWays []bpf.Way) error {
	alias := bpf.Alias{LocalPort: tuple.LocalPort, RemotePort: tuple.RemotePort}
	for _, port := range ways.Ports(newWays) {
		onWire := tuple.WithClientPort(role, port)
		existing, isAlias := l.Maps.Aliases.Get(onWire)
		isOwnAlias := isAlias && existing.LocalPort == alias.LocalPort && existing.RemotePort == alias.RemotePort

		switch {
		case onWire == tuple || isOwnAlias:
			l.Collector.KeepAlias(onWire)
		case isAlias || l.Maps.Flows.Has(onWire):
			return errPortTaken
		default:
			if err := l.Maps.Aliases.Add(onWire, alias); err != nil {
				return fmt.Errorf("the BPF map of aliases is full: %w", err)
			}
		}
	}
	return nil
}

// isPortFree reports whether a client's connection may use a port as its rewritten port. The caller holds the lock.
func (l *Local) isPortFree(tuple bpf.Tuple, port uint32) bool {
	onWire := tuple.WithClientPort(bpf.RoleClient, uint16(port))
	return bpf.MayAlias(port, tuple.RemotePort) && !l.Maps.Aliases.Has(onWire) && !l.Maps.Flows.Has(onWire)
}
