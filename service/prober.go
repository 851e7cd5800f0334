package service

import (
	"context"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"

	"volur/internal/input/units"
	"volur/service/keys"
	"volur/service/localize"
	"volur/service/protocol"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/predict"
)

const (
	// Probes are first counted after firstLook. Those that a later one has passed are lost for certain.
	// The rest get leastPatience, or as long as full queues could hold them.
	firstLook, leastPatience       = 50 * time.Millisecond, time.Second
	callPatience                   = 2 * time.Second
	probesPerHost, leastAutoProbes = 50, 1000
	probeBits                      = 8 * 84 // on the wire
)

// A prober has hosts send probes, within a budget, and finds out how many came.
type prober struct {
	service *service
	peers   *protocol.Peers
	deliver func(batch)
	// rate is the budget, in probes a second.
	rate     int
	patience time.Duration // one way
	sent     atomic.Uint64
	underWay sync.WaitGroup

	// What follows is for the finder's goroutine alone.
	credit   float64
	creditAt time.Time
	lastID   uint32
	network  *predict.Network
	random   *rand.Rand
}

// A flight is one order under way.
type flight struct {
	localize.Count
	order *protocol.ProbeOrder
	// counter is the address of the hostd that the probes end at.
	sender, counter string
	// Of those that were sent, so many have been accounted for, and so many of those came.
	sent, settled, came uint32
}

func newProber(s *service, identity *keys.Identity, deliver func(batch)) *prober {
	p := &prober{service: s, peers: protocol.NewPeers(identity, keys.Host), deliver: deliver, rate: s.config.Probes, lastID: rand.Uint32(), random: rand.New(rand.NewPCG(rand.Uint64(), 0))}
	t, slowest, longestHop := s.config.Topology, 10*units.Tbit, time.Duration(0)
	for _, link := range t.Links {
		for _, shape := range link.Shapes {
			shape = shape.Scaled(max(1, s.config.Scale))
			hop := shape.Delay + shape.Jitter
			if shape.Rate != units.Unlimited {
				slowest = min(slowest, shape.Rate)
				hop = hop + time.Duration(8*float64(shape.Buffer)/float64(shape.Rate)*float64(time.Second))
			}
			longestHop = max(longestHop, hop)
		}
	}
	if p.rate == autoProbes {
		p.rate = max(1, min(max(leastAutoProbes, probesPerHost*len(t.Hosts)), int(slowest/4/probeBits)))
	}
	p.patience = max(leastPatience, longestHop*time.Duration(2+slices.Max(t.Distances(t.Hosts[0].Switch, nil))))
	return p
}

func (p *prober) close() {
	p.underWay.Wait()
	_ = p.peers.Close() // nothing is under way
}

// view returns the network and the directory as the hosts have them.
func (s *service) view(known *predict.Network) (*predict.Network, map[string]string) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.version != 0 && (known == nil || known.Version() != s.version) {
		known = predict.At(s.config.Topology, &forward.Snapshot{Version: s.version, Switches: s.published})
	}
	return known, maps.Clone(s.directory.addresses)
}

// follow begins the probes that an analysis asks for, as far as the budget goes.
func (p *prober) follow(ctx context.Context, analysis *localize.Analysis, now float64) {
	if p.rate == 0 {
		return
	}
	p.credit = min(float64(p.rate), p.credit+float64(p.rate)*time.Since(p.creditAt).Seconds())
	p.creditAt = time.Now()
	var directory map[string]string
	p.network, directory = p.service.view(p.network)
	if p.network == nil {
		return
	}
	planner := localize.ProbeConfig{Network: p.network, HasHostd: func(host string) bool { return directory[host] != "" }, Port: protocol.ProbePort, Random: p.random}
	var flights []*flight
	for _, order := range analysis.ChooseProbes(planner, now, int(p.credit)) {
		p.lastID = (p.lastID + 1) % protocol.OrderIDs
		p.credit = p.credit - order.Sent
		f := &flight{Count: order.Count, sender: directory[order.Src], counter: directory[order.Dst]}
		f.order = &protocol.ProbeOrder{Id: p.lastID, Src: order.Src, Dst: order.Dst, SrcPort: uint32(order.Header.SrcPort), Count: uint32(order.Sent), Echo: order.Source == localize.Echo}
		flights = append(flights, f)
		if f.order.GetEcho() {
			f.counter = f.sender
		}
	}
	if version := p.network.Version(); len(flights) > 0 {
		p.underWay.Go(func() { p.fly(ctx, flights, version) })
	}
}

type probeCall func(protocol.PeerClient, context.Context, *protocol.ProbeOrders, ...grpc.CallOption) (*protocol.ProbeCounts, error)

// ask makes a call to each hostd concerned, and returns the flights that it got an answer about.
func (p *prober) ask(ctx context.Context, flights []*flight, whom func(*flight) string, call probeCall, take func(f *flight, count, reach uint32)) (answered []*flight) {
	ctx, cancel := context.WithTimeout(ctx, callPatience)
	defer cancel()
	byAddress := map[string][]*flight{}
	for _, f := range flights {
		byAddress[whom(f)] = append(byAddress[whom(f)], f)
	}
	var calls sync.WaitGroup
	var mutex sync.Mutex
	for address, theirs := range byAddress {
		calls.Go(func() {
			counts, err := p.call(ctx, address, theirs, call)
			if err != nil || len(counts.GetCounts()) != len(theirs) || len(counts.GetReaches()) != len(theirs) {
				slog.Debug("a hostd did not answer about probes", "address", address, "error", err)
				return
			}
			mutex.Lock()
			defer mutex.Unlock()
			for i, f := range theirs {
				take(f, counts.GetCounts()[i], counts.GetReaches()[i])
			}
			answered = append(answered, theirs...)
		})
	}
	calls.Wait()
	return answered
}

func (p *prober) call(ctx context.Context, address string, flights []*flight, call probeCall) (*protocol.ProbeCounts, error) {
	conn, err := p.peers.Conn(address, nil)
	if err != nil {
		return nil, err
	}
	orders := new(protocol.ProbeOrders)
	for _, f := range flights {
		orders.Orders = append(orders.Orders, f.order)
	}
	counts, err := call(protocol.NewPeerClient(conn), ctx, orders, grpc.WaitForReady(false))
	if err != nil && ctx.Err() != nil { // the way to it may cross the fault, and another port takes another
		_, _ = p.peers.Conn(address, conn)
	}
	return counts, err
}

// fly delivers what becomes of some orders, but for those on whose way a switch changes meanwhile.
func (p *prober) fly(ctx context.Context, flights []*flight, version uint64) {
	began, patience := time.Now(), p.patience
	flights = p.ask(ctx, flights, func(f *flight) string { return f.sender }, protocol.PeerClient.SendProbes, func(f *flight, count, _ uint32) {
		f.sent = count
		p.sent.Add(uint64(count))
		if f.order.GetEcho() {
			patience = max(leastPatience, 2*p.patience)
		}
	})
	for look, wait := range []time.Duration{firstLook, patience - firstLook} {
		flights = slices.DeleteFunc(flights, func(f *flight) bool { return f.settled == f.sent })
		if len(flights) == 0 {
			return
		}
		sleep(ctx, wait)
		var counts []localize.Count
		flights = p.ask(ctx, flights, func(f *flight) string { return f.counter }, protocol.PeerClient.CountProbes, func(f *flight, came, reach uint32) {
			if look == 1 {
				reach = f.sent
			}
			if count, isNews := f.settle(came, reach); isNews {
				counts = append(counts, count)
			}
		})
		changed, isKnown := p.service.changedSince(version)
		if !isKnown {
			return
		}
		p.deliver(batch{at: began, counts: slices.DeleteFunc(counts, func(c localize.Count) bool { return crosses(c, changed) })})
	}
}

func crosses(c localize.Count, switches map[string]bool) bool {
	return slices.ContainsFunc(strings.Split(c.Path+","+c.ReversePath, ","), func(hop string) bool {
		name, _, _ := graph.CutParallel(hop) // the predictor wrote it
		return switches[name]
	})
}

// settle returns the count of the probes up to reach that have not been accounted for.
func (f *flight) settle(came, reach uint32) (count localize.Count, isNews bool) {
	reach = min(reach, f.sent)
	if reach <= f.settled || came < f.came {
		return count, false
	}
	count = f.Count
	count.Sent = float64(reach - f.settled)
	count.Lost = max(0, float64(reach-f.settled)-float64(came-f.came))
	f.settled, f.came = reach, came
	return count, true
}
