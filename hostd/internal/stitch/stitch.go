// Package stitch sends packets through chosen switches, by having their hosts put MPLS labels on them.
package stitch

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"volur/bpf"
	"volur/hostd/control"
	"volur/hostd/internal/hosts"
	"volur/hostd/internal/store"
	"volur/internal/input"
	"volur/topo/graph"
	"volur/topo/predict"
)

// repairInterval is how often the hosts that have stitches are checked.
const repairInterval = time.Second / 2

// Config is what a Manager depends on.
type Config struct {
	Hosts hosts.Set
	// Network returns the latest switch state. It is first called once there is one.
	Network func() *predict.Network
	// Stitches are those from before a restart, and Save stores them after each change.
	Stitches []control.Move
	Save     func(stitches []control.Move) error
}

// A Manager keeps the labels of each stitch right for the switch state. It also knows the stitches of hosts that
// another hostd serves, since their labels decide the paths of incoming packets.
//
// Any goroutine may call it. It has its own lock, which Labels does not need. The switch state is read with that lock
// held, so that labels for an older version never overwrite those for a newer one.
type Manager struct {
	config Config
	// labels is stored with the lock held. The map that it points to is never changed in place.
	labels atomic.Pointer[control.Labelling]

	mutex    sync.Mutex
	datapath datapath
	// stitches is replaced, and never changed in place.
	stitches []control.Move
	// version is that of the switch state for which the stitches were last applied.
	version uint64
	// destinations has the addresses that each host sends labelled packets to, and mtu is that of their paths.
	destinations map[*hosts.Host][]netip.Addr
	mtu          int
	repairedAt   time.Time
}

// NewManager returns a Manager. It applies the stitches from before a restart at its first Refresh.
func NewManager(config Config) *Manager {
	return &Manager{config: config, datapath: new(kernelDatapath), stitches: config.Stitches}
}

// Close releases the BPF program. Where that is attached, it goes on putting labels on.
func (m *Manager) Close() error {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	return m.datapath.close()
}

// Labels returns the labels of all stitches. The caller must not change the result.
func (m *Manager) Labels() control.Labelling {
	if labels := m.labels.Load(); labels != nil {
		return *labels
	}
	return nil
}

// Stitch adds or replaces the stitch for a request's packets, or removes it if the request names no switches.
// It returns all the stitches. If the change cannot be applied, it puts the earlier stitches back.
func (m *Manager) Stitch(request control.Move) ([]control.Move, error) {
	m.mutex.Lock()
	defer m.mutex.Unlock()

	network := m.config.Network()
	if err := addLabels(control.Labelling{}, network, request); err != nil {
		return nil, err
	}

	before := m.stitches
	m.stitches = store.WithRequest(before, request)
	if err := m.apply(network); err != nil {
		m.stitches = before
		return nil, errors.Join(err, m.apply(network))
	}
	return m.stitches, m.config.Save(m.stitches)
}

// Refresh computes the labels again if the switch state has changed. While the path of a stitch is gone, its packets
// go by plain ECMP. The poll loop calls it every round.
func (m *Manager) Refresh() {
	m.mutex.Lock()
	defer m.mutex.Unlock()

	if time.Since(m.repairedAt) >= repairInterval {
		m.repair()
	}
	network := m.config.Network()
	if m.version == network.Version() || len(m.stitches) == 0 {
		return
	}
	if err := m.apply(network); err != nil {
		slog.Warn("stitches are not in force", "error", err)
	}
}

// Repair sets up again each host on which the user has undone what its stitches need. Setting the interface down
// removes the routes, for example. Refresh does this too, but only from time to time.
func (m *Manager) Repair() {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	m.repair()
}

func (m *Manager) repair() {
	m.repairedAt = time.Now()
	for host, addresses := range m.destinations {
		if len(addresses) == 0 || m.datapath.isConfigured(host, addresses, m.mtu) {
			continue
		}
		if err := m.datapath.configureHost(host, addresses, m.mtu); err != nil {
			slog.Debug("stitches are not in force", "host", host.Name, "error", err)
		}
	}
}

// apply computes the labels of all stitches, and makes the hosts put them on. The caller holds the lock.
func (m *Manager) apply(network *predict.Network) error {
	labels := control.Labelling{}
	for _, stitch := range m.stitches {
		_ = addLabels(labels, network, stitch) // A stitch without a path gets no labels.
	}
	m.version = network.Version()

	stacks, err := m.datapath.load()
	if err != nil {
		return err
	}
	before := m.Labels()
	m.labels.Store(&labels)

	for match := range before {
		if _, stays := labels[match]; !stays {
			stacks.Delete(bpf.NewTuple(match.From, match.To))
		}
	}
	hostsErr := m.configureHosts(predict.TopologyOf(network), before, labels)
	for match, stack := range labels {
		entry := bpf.Stack{Count: uint32(len(stack.List())), Labels: stack}
		if err := stacks.Put(bpf.NewTuple(match.From, match.To), entry); err != nil {
			return fmt.Errorf("the BPF map of stitches is full, so remove some stitches: %w", err)
		}
	}
	return hostsErr
}

// configureHosts sets up each served host that puts labels on, and resets each one that has stopped doing so.
func (m *Manager) configureHosts(t *graph.Topology, before, after control.Labelling) error {
	senderOf := func(match control.Match) *hosts.Host {
		return m.config.Hosts[t.HostAt(match.From.Addr())]
	}

	destinations := map[*hosts.Host][]netip.Addr{}
	for match := range before {
		if host := senderOf(match); host != nil {
			destinations[host] = nil
		}
	}
	for match := range after {
		if host := senderOf(match); host != nil {
			destinations[host] = append(destinations[host], match.To.Addr())
		}
	}

	m.destinations = destinations
	m.mtu = t.SmallestMTU()
	var err error
	for host, addresses := range destinations {
		err = errors.Join(err, m.datapath.configureHost(host, addresses, m.mtu))
	}
	return err
}

// addLabels adds the labels of a stitch, for IPv4 and IPv6 and for each direction in which it names switches.
// It goes on after a direction that has no path, and returns the first such error.
func addLabels(labels control.Labelling, network *predict.Network, stitch control.Move) error {
	t := predict.TopologyOf(network)
	src, srcErr := t.Host(stitch.Src)
	dst, dstErr := t.Host(stitch.Dst)
	if err := cmp.Or(srcErr, dstErr); err != nil {
		return err
	}
	if t.Hosts[src].Switch == t.Hosts[dst].Switch {
		const sameRack = "%s and %s are in one rack, which is bridged: name hosts of two different racks"
		return input.Errorf(sameRack, stitch.Src, stitch.Dst)
	}

	var firstErr error
	addDirection := func(from, to netip.AddrPort, via []string) {
		if via == nil {
			return
		}
		stack, err := network.Stitch(from.Addr(), to.Addr(), via)
		labels[control.Match{From: from, To: to}] = stack
		firstErr = cmp.Or(firstErr, err)
	}
	for _, ipv6 := range []bool{false, true} {
		client := netip.AddrPortFrom(t.HostAddrs(src).Of(ipv6), 0)
		server := netip.AddrPortFrom(t.HostAddrs(dst).Of(ipv6), stitch.DstPort)
		addDirection(client, server, stitch.Via)
		addDirection(server, client, stitch.ReverseVia)
	}
	return firstErr
}
