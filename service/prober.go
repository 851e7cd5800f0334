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
	"volur/service/internal/delay"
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
	monitor *delay.Monitor
	// clocks compares the hostds' clocks with the time since origin.
	clocks  delay.Clocks
	origin  time.Time
	sweeper sweeper

	// Only the localiser's goroutine uses the remaining fields.

	tokens      bucket
	pacer       pacer
	lastOrderID uint32
	// network predicts paths for the version of the switch state that was last probed with.
	network *predict.Network
	random  *rand.Rand
}

// A bucket is a token bucket that holds up to a second's worth of probes.
type bucket struct {
	left       float64
	refilledAt time.Time
}

// refill adds the tokens that have been earned at a rate for each second, and returns how many there are.
func (b *bucket) refill(rate float64) int {
	b.left = min(rate, b.left+rate*time.Since(b.refilledAt).Seconds())
	b.refilledAt = time.Now()
	return max(0, int(b.left))
}

func probesIn(orders []localize.ProbeOrder) (probes int) {
	for _, order := range orders {
		probes += int(order.Sent)
	}
	return probes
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

	monitor := delay.NewMonitor(t, max(1, s.config.Scale))
	return &prober{
		monitor:       monitor,
		origin:        time.Now(),
		sweeper:       sweeper{isSteady: s.config.ProbeSweep},
		pacer:         pacer{monitor: monitor, paidUntil: map[graph.Direction]time.Time{}},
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

// isSweeping reports whether the probe sweep is to run now. Of several replicas, only the leader sweeps.
func (p *prober) isSweeping() bool {
	isLeader := p.service.replica == nil || p.service.replica.isLeader()
	return p.budget >= MinSweepBudget && p.sweeper.isRunning() && isLeader
}

// startProbes starts the probes of the sweep and those that an analysis asks for, as far as the budget allows. It does
// not wait for them. The present time, now, is in seconds on the clock of the analysis's counts.
func (p *prober) startProbes(ctx context.Context, analysis *localize.Analysis, now float64) {
	if !p.isEnabled() {
		return
	}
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
	budget := p.tokens.refill(float64(p.budget))
	var sweep []localize.ProbeOrder
	if p.isSweeping() && len(addresses) > 0 {
		rate := min(maxSweepRate, sweepShare*float64(p.budget))
		sweep = p.sweeper.plan.Plan(analysis.Evidence, config, min(budget, p.sweeper.tokens.refill(rate)))
		p.sweeper.tokens.left -= float64(probesIn(sweep))
	}
	targeted := analysis.ChooseProbes(config, now, budget-probesIn(sweep))

	// The sweep comes first, so that bursts follow its varied paths and not those that all cross a suspect.
	smallest, padded := p.activate(append(sweep, targeted...), addresses)

	// Padded probes take longer to send, and should not hold up the results of the others.
	for _, orders := range [][]*activeOrder{smallest, padded} {
		if len(orders) > 0 {
			p.running.Go(func() { p.runOrders(ctx, orders, network.Version()) })
		}
	}
}

// activate prepares orders to be sent, as far as the pacer admits them, and adds the bursts that the monitor wants. It
// charges them all to the budget.
func (p *prober) activate(orders []localize.ProbeOrder, addresses map[string]string) (smallest, padded []*activeOrder) {
	now := time.Now()
	add := func(order localize.ProbeOrder, isBurst bool) {
		minProbes := 2.0
		if isBurst {
			minProbes = order.Sent
		}
		order.Sent = p.pacer.admit(&order, minProbes, now)
		if order.Sent == 0 {
			return
		}
		p.tokens.left -= order.Sent
		p.lastOrderID = (p.lastOrderID + 1) % protocol.OrderIDs
		o := newActiveOrder(p.lastOrderID, order, addresses)
		o.message.Burst = isBurst
		o.train.IsBurst = isBurst
		if !isBurst {
			o.message.IntervalNs = int64(p.pacer.interval(&order))
		}
		if order.ProbeBytes == 0 {
			smallest = append(smallest, o)
		} else {
			padded = append(padded, o)
		}
	}

	for _, order := range orders {
		add(order, false)
		if order.Source == localize.Probe && p.monitor.WantsBurst(order.Forward, now) {
			order.Sent = delay.BurstProbes
			order.ProbeBytes = p.service.config.Topology.SmallestMTU()
			add(order, true)
		}
	}
	return smallest, padded
}
