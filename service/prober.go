package service

import (
	"context"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"volur/internal/input/units"
	"volur/service/keys"
	"volur/service/localize"
	"volur/service/protocol"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/predict"
)

// minProbeTimeout is the shortest time after which a probe that has not arrived counts as lost.
const minProbeTimeout = time.Second

// A prober has hosts send probes, within a budget, and collects the results.
type prober struct {
	service *service
	hostds  *protocol.Pool
	// deliver is called with each batch of results.
	deliver func(batch)
	// budget is the most probes to send in a second. Zero turns probing off.
	budget int
	// oneWayTimeout is how long a probe may take to reach its destination.
	oneWayTimeout time.Duration
	probesSent    atomic.Uint64
	// running waits for the goroutines of runOrders.
	running sync.WaitGroup

	// Only the localiser's goroutine uses the remaining fields.

	// tokens is a token bucket that holds up to a second of the budget. It was last filled at refilledAt.
	tokens      float64
	refilledAt  time.Time
	lastOrderID uint32
	// network predicts paths for the version of the switch state that was last probed with.
	network *predict.Network
	random  *rand.Rand
}

func newProber(s *service, identity *keys.Identity, deliver func(batch)) *prober {
	t := s.config.Topology
	slowestRate, longestHop := worstLinks(t, max(1, s.config.Scale))

	budget := s.config.Probes
	if budget == autoProbes {
		budget = autoProbeBudget(len(t.Hosts), slowestRate)
	}

	// A path has the links between its switches, and one link to a host at each end.
	hops := 2 + slices.Max(t.Distances(t.Hosts[0].Switch, nil))

	return &prober{
		service:       s,
		hostds:        protocol.NewPool(identity, keys.Host),
		deliver:       deliver,
		budget:        budget,
		oneWayTimeout: max(minProbeTimeout, longestHop*time.Duration(hops)),
		lastOrderID:   rand.Uint32(),
		random:        rand.New(rand.NewPCG(rand.Uint64(), 0)),
	}
}

// worstLinks returns the lowest rate of any link direction at a scale, and the longest time that any of them can hold a
// packet when its queue is full.
func worstLinks(t *graph.Topology, scale int) (slowestRate units.Rate, longestHop time.Duration) {
	slowestRate = 10 * units.Tbit
	for _, link := range t.Links {
		for _, shape := range link.Shapes {
			shape = shape.Scaled(scale)
			hop := shape.Delay + shape.Jitter
			if shape.Rate != units.Unlimited {
				slowestRate = min(slowestRate, shape.Rate)
				queueSeconds := 8 * float64(shape.Buffer) / float64(shape.Rate)
				hop += time.Duration(queueSeconds * float64(time.Second))
			}
			longestHop = max(longestHop, hop)
		}
	}
	return slowestRate, longestHop
}

// autoProbeBudget returns the probes a second for the setting "auto". That is 50 for each host and at least 1,000, but
// no more than would fill a quarter of the slowest link.
func autoProbeBudget(hosts int, slowestRate units.Rate) int {
	const (
		probesPerHost = 50
		minBudget     = 1000
		// probeBits is the size of a minimum Ethernet frame, with its preamble and the gap after it.
		probeBits = 8 * 84
	)
	wanted := max(minBudget, probesPerHost*hosts)
	limit := int(slowestRate / 4 / probeBits)
	return max(1, min(wanted, limit))
}

func (p *prober) isEnabled() bool { return p.budget > 0 }

// close waits for the probes that are in flight, and then closes the connections.
func (p *prober) close() {
	p.running.Wait()
	_ = p.hostds.Close() // No call is in progress, so an error loses nothing.
}

// hostsView returns the network and the directory as the hosts have them. It returns cached as the network if that is
// still of the present version, or if there is no version yet.
func (s *service) hostsView(cached *predict.Network) (network *predict.Network, addresses map[string]string) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	network = cached
	if s.version != 0 && (cached == nil || cached.Version() != s.version) {
		network = predict.At(s.config.Topology, &forward.Snapshot{Version: s.version, Switches: s.published})
	}
	return network, maps.Clone(s.directory.addresses)
}

// startProbes starts the probes that an analysis asks for, as far as the budget allows, and does not wait for them. The
// present time, now, is in seconds on the clock of the analysis's counts.
func (p *prober) startProbes(ctx context.Context, analysis *localize.Analysis, now float64) {
	if !p.isEnabled() {
		return
	}
	earned := float64(p.budget) * time.Since(p.refilledAt).Seconds()
	p.tokens = min(float64(p.budget), p.tokens+earned)
	p.refilledAt = time.Now()

	network, addresses := p.service.hostsView(p.network)
	if network == nil {
		return
	}
	p.network = network

	config := localize.ProbeConfig{
		Network:  network,
		HasHostd: func(host string) bool { return addresses[host] != "" },
		Port:     protocol.ProbePort,
		Random:   p.random,
	}
	var orders []*activeOrder
	for _, order := range analysis.ChooseProbes(config, now, int(p.tokens)) {
		p.tokens -= order.Sent
		p.lastOrderID = (p.lastOrderID + 1) % protocol.OrderIDs
		orders = append(orders, newActiveOrder(p.lastOrderID, order, addresses))
	}
	if len(orders) > 0 {
		p.running.Go(func() { p.runOrders(ctx, orders, network.Version()) })
	}
}
