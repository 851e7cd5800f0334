// Package buffers notes the TCP connections that a socket's buffer, and not a link, limits.
package buffers

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"time"

	"volur/bpf"
	"volur/hostd/control"
	"volur/hostd/internal/accounting"
	"volur/hostd/internal/hosts"
	"volur/hostd/internal/sockdiag"
)

const (
	lookInterval = time.Second
	// minPackets is how many packets a connection must send between two looks for the kernel to be asked about it.
	minPackets = 50
	// maxFindings is how many findings are kept.
	maxFindings = 1000
)

// A Watcher looks at the sockets of busy connections, and remembers those that a buffer has limited.
//
// It has no lock of its own. Every caller must hold the connection lock (see package hostd).
type Watcher struct {
	hosts    hosts.Set
	lookedAt time.Time
	// sent has each open connection's count of packets at the last look, if that was at least minPackets.
	sent map[*accounting.Connection]uint64
	// samples has the samples of the last look.
	samples  map[*accounting.Connection]*sample
	findings map[findingKey]*finding
}

// A findingKey identifies one buffer of a connection, without keeping the closed connection in memory.
type findingKey struct {
	tuple  bpf.Tuple
	opened uint64
	buffer string
}

type finding struct {
	limit    control.BufferLimit
	lastSeen time.Time
}

// NewWatcher returns a Watcher for the connections of the served hosts.
func NewWatcher(served hosts.Set) *Watcher {
	return &Watcher{hosts: served, findings: map[findingKey]*finding{}}
}

// Look samples the busy ones among the open connections, if a look is due.
func (w *Watcher) Look(open iter.Seq[*accounting.Connection], now time.Time) {
	if now.Sub(w.lookedAt) < lookInterval {
		return
	}
	w.lookedAt = now

	samples := map[*accounting.Connection]*sample{}
	for host, busy := range w.selectBusy(open) {
		// After an error, the rest wait for the next look.
		_ = sockdiag.Each(host, busy, func(c *accounting.Connection, socket *sockdiag.Socket) {
			if socket != nil {
				samples[c] = newSample(socket, now)
			}
		})
	}
	w.judge(samples)
}

// selectBusy returns, for each host, the connections that have sent minPackets since the last call.
func (w *Watcher) selectBusy(open iter.Seq[*accounting.Connection]) map[*hosts.Host][]*accounting.Connection {
	busy := map[*hosts.Host][]*accounting.Connection{}
	sent := map[*accounting.Connection]uint64{}
	for c := range open {
		if c.Sent() < minPackets {
			continue
		}
		sent[c] = c.Sent()
		host := w.hosts[c.Endpoint.Host]
		if host != nil && c.Sent()-w.sent[c] >= minPackets {
			busy[host] = append(busy[host], c)
		}
	}
	w.sent = sent
	return busy
}

// judge compares the samples of a look with those of the look before.
func (w *Watcher) judge(samples map[*accounting.Connection]*sample) {
	for c, after := range samples {
		before := w.samples[c]
		if before == nil {
			continue
		}
		buffer := limitingBuffer(before, after)
		if buffer != "" {
			found := w.findOrAdd(c, buffer)
			found.limit.Seconds += after.at.Sub(before.at).Seconds()
			found.lastSeen = after.at
		}
	}
	w.samples = samples

	if len(w.findings) > maxFindings {
		for _, key := range w.newestFirst()[maxFindings:] {
			delete(w.findings, key)
		}
	}
}

func (w *Watcher) findOrAdd(c *accounting.Connection, buffer string) *finding {
	key := findingKey{tuple: c.Endpoint.Tuple, opened: c.Opened, buffer: buffer}
	if w.findings[key] == nil {
		local, remote := key.tuple.Ends()
		w.findings[key] = &finding{limit: control.BufferLimit{
			Host:    c.Endpoint.Host,
			Peer:    cmp.Or(c.Endpoint.Peer, remote.Addr().String()),
			SrcPort: local.Port(),
			DstPort: remote.Port(),
			Buffer:  buffer,
		}}
	}
	return w.findings[key]
}

// newestFirst returns the findings' keys by when they were last seen, and then by when their connections opened.
func (w *Watcher) newestFirst() []findingKey {
	return slices.SortedFunc(maps.Keys(w.findings), func(a, b findingKey) int {
		return cmp.Or(w.findings[b].lastSeen.Compare(w.findings[a].lastSeen), cmp.Compare(b.opened, a.opened))
	})
}

// Limits returns what has been found, newest first.
func (w *Watcher) Limits(now time.Time) []control.BufferLimit {
	limits := make([]control.BufferLimit, len(w.findings))
	for i, key := range w.newestFirst() {
		limits[i] = w.findings[key].limit
		limits[i].AgeSeconds = now.Sub(w.findings[key].lastSeen).Seconds()
	}
	return limits
}
