// Package pipeline is what a switch does with a frame: check it, look up its route, rewrite it, and offer it to
// a link. It handles a batch at a time.
//
// pipeline.go has the fast path, and tags.go its variant for switches that measure congestion. Whatever is not
// simply routed goes to the slow path: ICMP in slowpath.go, bridging in bridge.go, ARP and NDP in resolve.go,
// MPLS in labels.go, and hosts' queries about congestion in balance.go.
package pipeline

import (
	"net/netip"
	"sync/atomic"

	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
	"volur/dataplane/internal/congestion"
	"volur/dataplane/internal/fault"
	"volur/dataplane/internal/link"
	"volur/dataplane/packet"
	"volur/topo/forward"
	"volur/topo/graph"
)

// Config is what a Pipeline is made from.
type Config struct {
	Topology *graph.Topology
	// Tables has the first forwarding table of each switch.
	Tables     []*forward.Table
	Neighbours Neighbours
	// Scale is the lab's.
	Scale int
	// Balancing is nil unless switches measure congestion.
	Balancing *Balancing
}

// A Pipeline is all switches of one worker.
type Pipeline struct {
	// The switches take turns with one set of scratch space, so that it stays in the cache.
	stages
	pool     *buffer.Pool
	memory   []byte // pool.Memory, which every stage needs
	switches []Switch
	// inPorts has the switch port at the end of each link direction, or nil if a host is there.
	inPorts  []*switchPort
	balancer *balancer // nil unless switches measure congestion
	slowPath slowPath
}

// A Switch is one worker's copy of a switch.
type Switch struct {
	// Table may be replaced between two batches.
	Table *forward.Table
	// Faults apply to every frame that enters, and RouteFaults to the packets that match their route entries.
	Faults, RouteFaults fault.List

	index     int
	mac       packet.MAC
	ports     []switchPort
	hostPorts []*switchPort
	learnt    *rackTable
	// resolving counts the addresses that this worker is asking the switch's hosts for.
	resolving int

	// The rest is used only where switches measure congestion.

	// nextSample is when the loads of the ports are next sampled.
	nextSample clock.Ticks
	// racks is indexed by switch, and only a ToR has it. An entry that is not another ToR has no paths.
	racks []remoteRack
	// flowlets is set in a ToR under CONGA.
	flowlets *congestion.FlowletTable
}

// noHost is the host of a port that leads to another switch.
const noHost = -1

// A switchPort is one worker's copy of a switch's port.
type switchPort struct {
	out       *link.Direction
	mtu       int32
	neighbour *atomic.Uint64 // an entry of Neighbours
	host      int            // the index of the host at the other end, or noHost
	owner     *Switch
	index     int
	// isRechecked says that the port is among this worker's rechecks.
	isRechecked bool

	// The rest is used only where switches measure congestion.

	load congestion.Load
	// pathSteps is what the port adds to the number of a path, by destination rack.
	pathSteps []uint8
	// subscribedUntil is when the host's request for congestion feedback lapses.
	subscribedUntil *atomic.Int64
	isSubscribed    bool // as of the last sample
	// nextFeedback is the rack that the next packet to the host gives feedback on.
	nextFeedback *remoteRack
}

func (p *switchPort) neighbourMAC() packet.MAC { return packet.MAC(p.neighbour.Load()) }

// New builds the switches of a topology. They send on the given links, and receive through NewIngress.
func New(config Config, pool *buffer.Pool, links *link.Set) *Pipeline {
	t := config.Topology
	p := &Pipeline{
		pool:     pool,
		memory:   pool.Memory,
		switches: make([]Switch, len(t.Switches)),
		inPorts:  make([]*switchPort, 2*len(t.Links)),
	}
	maxPorts := 0
	for index := range p.switches {
		p.addSwitch(config, index, links)
		maxPorts = max(maxPorts, len(t.Switches[index].Ports))
	}
	p.packetsByPort = make([]uint64, maxPorts+1)

	if config.Balancing != nil {
		p.balancer = newBalancer(config.Balancing, t, p.switches)
	}
	p.slowPath = slowPath{pool: pool, topology: t, balancer: p.balancer}
	p.slowPath.resolver = resolver{
		interval: requestInterval(config.Scale),
		byAddr:   map[netip.Addr]*resolution{},
		due:      clock.Never,
	}
	return p
}

func (p *Pipeline) addSwitch(config Config, index int, links *link.Set) {
	t := config.Topology
	sw := &p.switches[index]
	*sw = Switch{
		Table:  config.Tables[index],
		index:  index,
		mac:    packet.MACOf(t.SwitchAddrs(index).MAC()),
		ports:  make([]switchPort, len(t.Switches[index].Ports)),
		learnt: &config.Neighbours.racks[index],
	}
	for i, described := range t.Switches[index].Ports {
		out := described.Out()
		port := &sw.ports[i]
		*port = switchPort{
			out:       links.Get(out),
			mtu:       int32(t.Links[described.Link].MTU),
			neighbour: &config.Neighbours.links[out.Index()],
			host:      noHost,
			owner:     sw,
			index:     i,
		}
		if described.Peer.IsHost {
			port.host = described.Peer.Index
			sw.hostPorts = append(sw.hostPorts, port)
		}
		p.inPorts[out.Reversed().Index()] = port
	}
}

// Switch returns a switch by its index in the topology.
func (p *Pipeline) Switch(index int) *Switch { return &p.switches[index] }

// Counters returns the pipeline's counters, which the caller may reset.
func (p *Pipeline) Counters() *Counters { return &p.slowPath.counters }

// An Ingress is the end of a link direction that leads into a switch.
type Ingress struct {
	pipeline *Pipeline
	sw       *Switch
	port     *switchPort
	// link counts the drops of the frames that came by it.
	link         *link.Direction
	lastDecision forward.Memo
	// rewrite is Pipeline.rewrite, or the variant in tags.go that suits the port.
	rewrite func(p *Pipeline, sw *Switch, batch []buffer.Frame, from int) int
}

// NewIngress returns the receiver for a direction that ends at a switch.
func (p *Pipeline) NewIngress(d *link.Direction) *Ingress {
	port := p.inPorts[d.ID.Index()]
	in := &Ingress{pipeline: p, sw: port.owner, port: port, link: d}
	switch {
	case p.balancer == nil:
		in.rewrite = (*Pipeline).rewrite
	case port.host != noHost:
		in.rewrite = (*Pipeline).rewriteAtFirstToR
	case in.sw.hostPorts == nil:
		in.rewrite = (*Pipeline).rewriteInTransit
	default:
		in.rewrite = (*Pipeline).rewriteAtLastToR
	}
	return in
}
