// Package placement puts new connections on chosen paths, from their first packet.
//
// The BPF map of placements has, for a host and a destination address and port, the rewritten ports that new
// connections take. Its entries come from the operator's rules (placement.go) and, wherever there is no rule, from the
// avoidance of suspects (avoid.go).
package placement

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"volur/bpf"
	"volur/hostd/control"
	"volur/hostd/internal/hosts"
	"volur/hostd/internal/kernel"
	"volur/hostd/internal/store"
	"volur/hostd/internal/suspects"
	"volur/hostd/internal/ways"
	"volur/internal/input"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/predict"
)

// Config is what a Manager depends on.
type Config struct {
	// Map is the BPF map of placements. Its keys have 0 for the client's port. Nothing else in hostd writes it.
	Map   kernel.Map[bpf.Placement]
	Hosts hosts.Set
	// Network returns the latest switch state. It is first called once there is one.
	Network func() *predict.Network
	// BalancesTo reports whether a policy may balance the flowlets of connections to a host.
	BalancesTo func(host string) bool
	// Rules are the operator's placements from before a restart, and Save stores them after each change.
	Rules []control.Move
	Save  func(rules []control.Move) error
}

// A Manager keeps the map of placements right for the switch state and the suspects.
//
// Any goroutine may call it. One lock guards both the rules and the avoider, because they write the same map and a
// rule must win over avoidance. The switch state is read with that lock held, so that entries for an older version
// never overwrite those for a newer one.
type Manager struct {
	config Config

	mutex sync.Mutex
	// rules is replaced, and never changed in place.
	rules []control.Move
	// rulesVersion is the version of the switch state for which all the rules were last solved.
	rulesVersion uint64
	avoider      *avoider
}

// NewManager returns a Manager. It installs the rules from before a restart at its first Refresh.
func NewManager(config Config) *Manager {
	m := &Manager{config: config, rules: config.Rules}
	m.avoider = newAvoider(config.Map, config.BalancesTo, m.hasRule)
	return m
}

// Place adds or replaces the rule for a request's connections, or removes it if the request names no switches.
// It returns all the rules.
func (m *Manager) Place(request control.Move) ([]control.Move, error) {
	if request.DstPort == 0 || request.SrcPort != 0 {
		return nil, input.Errorf("new connections are placed by their destination port: " +
			"give one, such as --dport 80, and no --sport")
	}

	m.mutex.Lock()
	defer m.mutex.Unlock()

	entries, err := m.solve(m.config.Network(), request)
	if err != nil {
		return nil, err
	}
	for key, entry := range entries {
		if store.IsRemoval(request) {
			m.config.Map.Delete(key)
		} else if err := install(m.config.Map, key, entry); err != nil {
			return nil, fmt.Errorf("the BPF map of placements is full, so remove some placements: %w", err)
		}
	}

	m.rules = store.WithRequest(m.rules, request)
	return m.rules, m.config.Save(m.rules)
}

// NoteConnection records the destination of a new connection, so that later connections to it can avoid suspects.
func (m *Manager) NoteConnection(t *graph.Topology, endpoint *ways.Endpoint, now time.Time) {
	if endpoint.Role != bpf.RoleClient || !m.config.Hosts.Has(endpoint.Host) || endpoint.Peer == "" {
		return
	}

	m.mutex.Lock()
	defer m.mutex.Unlock()
	m.avoider.noteConnection(t, endpoint, now)
}

// Refresh updates the map after a change of the switch state or of the suspects. The poll loop calls it every round.
func (m *Manager) Refresh(avoided suspects.Avoided, now time.Time) {
	m.mutex.Lock()
	defer m.mutex.Unlock()

	network := m.config.Network()
	m.refreshRules(network)
	m.avoider.refresh(network, avoided, now)
}

// refreshRules solves the rules again for a new version. While a rule's path is gone, its connections go by plain ECMP.
func (m *Manager) refreshRules(network *predict.Network) {
	if m.rulesVersion == network.Version() {
		return
	}
	m.rulesVersion = network.Version()

	for _, rule := range m.rules {
		entries, _ := m.solve(network, rule)
		for key, entry := range entries {
			_ = install(m.config.Map, key, entry) // The map had room for this entry before.
		}
	}
}

// install adds or replaces an entry. It keeps the entry's turn among its ports. A new connection tries only a few
// ports, and would otherwise start again at those that open connections have.
func install(placements kernel.Map[bpf.Placement], key bpf.Tuple, entry bpf.Placement) error {
	if old, found := placements.Get(key); found {
		entry.Next = old.Next
	}
	return placements.Put(key, entry)
}

// hasRule reports whether the operator has placed the connections from src to a port of dst. The caller holds the lock.
func (m *Manager) hasRule(src, dst string, dstPort uint16) bool {
	return store.HasRule(m.rules, src, dst, dstPort)
}

// solve returns a rule's map entries, for IPv4 and IPv6. If no port takes the rule's path in one of the two, that
// entry has no ports, and the entries are returned along with the error.
func (m *Manager) solve(network *predict.Network, rule control.Move) (map[bpf.Tuple]bpf.Placement, error) {
	t := predict.TopologyOf(network)
	src, srcErr := t.Host(rule.Src)
	dst, dstErr := t.Host(rule.Dst)
	if err := errors.Join(srcErr, dstErr, m.config.Hosts.Require(rule.Src)); err != nil {
		return nil, err
	}

	goal := predict.Goal{Via: rule.Via, ReverseVia: rule.ReverseVia}
	entries := map[bpf.Tuple]bpf.Placement{}
	var lastErr error
	for _, ipv6 := range []bool{false, true} {
		client := netip.AddrPortFrom(t.HostAddrs(src).Of(ipv6), 0)
		server := netip.AddrPortFrom(t.HostAddrs(dst).Of(ipv6), rule.DstPort)
		entry, err := findPorts(network, client.Addr(), server, goal)
		if err != nil {
			lastErr = err
		}
		entries[bpf.NewTuple(client, server)] = entry
	}
	return entries, lastErr
}

// findPorts fills a placement with client's ports that meet a goal. It fails only if it finds none.
func findPorts(
	network *predict.Network, client netip.Addr, server netip.AddrPort, goal predict.Goal,
) (entry bpf.Placement, err error) {
	header := forward.Header{Src: client, Dst: server.Addr(), Proto: forward.TCP, DstPort: server.Port()}

	// The search offers one port after another until this function returns true.
	collect := func(port uint32) (isFull bool) {
		if bpf.MayAlias(port, server.Port()) {
			entry.Ports[entry.Count] = uint16(port)
			entry.Count++
		}
		return int(entry.Count) == len(entry.Ports)
	}
	_, err = predict.SteerWhere(network, header, goal, collect)
	if entry.Count > 0 {
		return entry, nil
	}
	return entry, err
}
