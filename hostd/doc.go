// Package hostd is the daemon that lets hosts know, count and change the paths of their TCP connections.
//
// The host programs of package bpf do all that must happen for each packet, with no help from the daemon. The daemon
// reads their counters and fills their maps. This package reads the config, attaches the programs, joins the
// components below, runs the poll loop, and serves the operator and the other daemons.
//
// # Components
//
// Each component is a package under internal/, with its own state.
//
//	component   job                                                       guarded by
//	attachment  keeps the host programs on the interfaces                 a lock for each host
//	accounting  tracks connections, and counts their packets by path      the connection lock
//	agreement   agrees on moves and backup paths with the other end       the connection lock
//	gc          deletes the map entries that no connection needs          the connection lock
//	buffers     notes the connections that a socket's buffer limits       the connection lock
//	placement   puts new connections on chosen paths, or off suspects     its own lock
//	stitch      has hosts put on the MPLS labels of stitches              its own lock
//	suspects    follows the service's verdicts                            its own lock
//	store       keeps placements and stitches in a file                   its own lock
//	porttable   builds the port tables for flowlets                       its own goroutine
//	probe       sends and counts probes for the service                   its own lock
//
// They share four packages that hold no changing state: ways, hosts, kernel and sockdiag. The history of the switch
// state is kept by a client.Subscriber, which has locks of its own.
//
// # Locks
//
// Accounting, agreement and gc share one lock, the connection lock, because they change the same things: the tracked
// connections, and the BPF maps of flows, way sets and aliases. For example, gc finds an alias unused and then deletes
// it, and no agreement may start to use that alias in between. The lock is never held while waiting for another daemon.
//
// Locks are taken in this order:
//
//  1. the connection lock;
//  2. the lock of placement or that of stitch, but never both;
//  3. the lock of store, of suspects, of attachment, of probe or of the subscriber. None of these is held while
//     another component is called.
//
// # Goroutines
//
// The poll loop (poll.go) drives the components. Beside it run the operator's requests (api.go), the calls of other
// daemons (peer.go), the agreements that the loop has started, the builder of port tables, a watcher for each
// host's interface, and the subscriber, which fetches a report of the counts at each checkpoint.
//
// This package is not part of Volur's public API, and may change in any release.
package hostd
