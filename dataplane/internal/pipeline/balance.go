package pipeline

import (
	"volur/dataplane/drop"
	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
	"volur/dataplane/internal/congestion"
	"volur/dataplane/internal/random"
	"volur/dataplane/packet"
	"volur/topo/balance"
	"volur/topo/forward"
	"volur/topo/graph"
)

// A host's subscription to feedback lasts for this many metric ages.
const agesPerSubscription = 100

// Balancing is the settings of switches that measure congestion.
type Balancing struct {
	Shared *congestion.Shared
	// Settings must already be scaled.
	Settings balance.Settings
	// CONGA has the ToRs choose an uplink for each flowlet.
	CONGA bool
	// Worker seeds the choice among equal uplinks.
	Worker int
}

// A balancer is the state for congestion that all switches of a worker share.
type balancer struct {
	meter      congestion.Meter
	blocks     graph.Blocks
	metricBits uint8

	ranker           congestion.Ranker
	subscriptionTime clock.Ticks
	random           random.Source
	tors             []int
}

// A remoteRack is a ToR's view of another rack, with the feedback that its hosts get on that rack.
type remoteRack struct {
	congestion.RemoteRack
	feedback packet.MAC
	// feedbackUntil is the switch's nextSample at the time when the feedback was worked out.
	feedbackUntil clock.Ticks
	// next links the remote racks in a ring, so that a host gets feedback on each in turn.
	next *remoteRack
}

// rack returns the ToR's view of the rack of another switch, or nil if the index is not a switch's.
func (sw *Switch) rack(index uint) *remoteRack {
	if index >= uint(len(sw.racks)) {
		return nil
	}
	return &sw.racks[index]
}

// newBalancer sets the switches up to measure congestion.
func newBalancer(config *Balancing, t *graph.Topology, switches []Switch) *balancer {
	settings, shared := config.Settings, config.Shared
	metricAge := min(clock.FromDuration(settings.MetricAge), clock.Never/(4*agesPerSubscription))
	b := &balancer{
		meter:            congestion.NewMeter(settings),
		blocks:           t.Blocks(),
		metricBits:       uint8(settings.MetricBits),
		subscriptionTime: agesPerSubscription * metricAge,
		tors:             shared.Racks,
	}
	b.random.Seed(1, uint64(config.Worker))

	for _, sw := range switches {
		for i := range sw.ports {
			port := &sw.ports[i]
			port.load = shared.NewLoad(port.out.ID)
			port.subscribedUntil = shared.Subscription(port.out.ID)
			port.pathSteps = shared.Numbering.Steps(port.out.ID)
		}
	}
	for _, tor := range shared.Racks {
		switches[tor].addRemoteRacks(t, shared)
		if config.CONGA {
			switches[tor].flowlets = congestion.NewFlowletTable(clock.FromDuration(settings.FlowletGap), &b.random)
		}
	}
	return b
}

func (sw *Switch) addRemoteRacks(t *graph.Topology, shared *congestion.Shared) {
	sw.racks = make([]remoteRack, len(t.Switches))
	var ring []*remoteRack
	for _, tor := range shared.Racks {
		if tor == sw.index {
			continue
		}
		rack := &sw.racks[tor]
		rack.RemoteRack = shared.NewRemoteRack(sw.index, tor)
		for _, i := range t.Switches[sw.index].FabricPorts() {
			port := &sw.ports[i]
			if paths := shared.Numbering.Via(port.out.ID, tor); paths != 0 {
				rack.AddUplink(i, &port.load, paths)
			}
		}
		ring = append(ring, rack)
	}
	if len(ring) == 0 {
		return
	}

	for i, rack := range ring {
		rack.next = ring[(i+1)%len(ring)]
	}
	for _, port := range sw.hostPorts {
		port.nextFeedback = ring[0]
	}
}

// SetRoutedPaths gives the ToRs a result of congestion.Shared.RoutedPaths.
func (p *Pipeline) SetRoutedPaths(routed [][]uint64) {
	for _, src := range p.balancer.tors {
		for _, dst := range p.balancer.tors {
			if dst != src {
				rack := &p.switches[src].racks[dst]
				rack.Routed = routed[dst][src]
				rack.feedbackUntil = 0
			}
		}
	}
}

// sample brings the metrics of the switch's links, and its hosts' subscriptions, up to a time.
func (sw *Switch) sample(meter *congestion.Meter, at clock.Ticks) {
	meter.Advance(at)
	for i := range sw.ports {
		port := &sw.ports[i]
		if port.host != noHost {
			port.isSubscribed = meter.Now() < clock.Ticks(port.subscribedUntil.Load())
			continue
		}
		counters := &port.out.Counters
		port.load.Sample(meter, counters.Bytes+counters.Frames*packet.WireOverhead, port.out.ByteTime())
	}
	sw.nextSample = at + meter.SampleInterval
}

// chooseUplinks overrides the hash for a batch from a host, as CONGA does.
func (p *Pipeline) chooseUplinks(sw *Switch, batch []buffer.Frame) {
	b := p.balancer
	for i := range batch {
		key := &p.lookup.Keys[i]
		rack := sw.rack(b.blocks.Dst(key))
		if rack != nil && rack.Routed != 0 && sw.Table.Entry(p.lookup.Matches[i]).Multipath() {
			p.lookup.Egress[i] = sw.flowlets.Uplink(&b.meter, &rack.RemoteRack, key, batch[i].At)
		}
	}
}

// handleQuery answers a host's query about congestion. It reports whether the packet was one, and has been taken.
func (s *slowPath) handleQuery(in *Ingress, f buffer.Frame, ip *packet.IP) bool {
	b, h := s.balancer, ip.Header()
	isQuery := !ip.IPv6 && h.Proto == forward.UDP && h.DstPort == packet.QueryPort
	if b == nil || in.port.host == noHost || !isQuery {
		return false
	}

	headers := s.pool.Headers(f)
	query, isValid := headers.Query(ip)
	rack := in.sw.rack(uint(query.Rack))
	if !isValid || rack == nil || rack.Paths() == 0 {
		in.link.Drop(f, drop.Malformed)
		return true
	}
	if query.Subscribes {
		in.port.subscribedUntil.Store(int64(b.meter.Now() + b.subscriptionTime))
	}

	feedback, metrics := b.ranker.Answer(&b.meter, &rack.RemoteRack)
	envelope := packet.Envelope{DstMAC: headers.Src(), SrcMAC: in.sw.mac, Src: h.Dst, Dst: h.Src, TTL: 1}
	s.send(in.port, envelope.Answer(s.scratch[:0], h.SrcPort, feedback.MAC(), metrics), f.At)
	s.consume(f)
	return true
}
