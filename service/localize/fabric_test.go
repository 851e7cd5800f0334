package localize

import (
	"math"
	"math/rand/v2"
	"slices"

	"pgregory.net/rapid"

	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/predict"
)

// In one round, a fabric sends at most probeBudget probes for the analysis, and sweepBudget for a probe sweep.
const (
	probeBudget = 500
	sweepBudget = 240
)

var paperTopology, _ = graph.Preset("paper")

// someComponents has links, switches and route entries from every tier of the paper's topology.
var someComponents = []Component{
	component(Link, "agg1", "core1"),
	component(Link, "tor5", "agg6"),
	component(Link, "h7", "tor2"),
	component(Switch, "core3"),
	component(Switch, "agg12"),
	component(Switch, "tor12"),
	component(Route, "core8", "tor4"),
	component(Route, "agg2", "tor9"),
	component(Route, "tor3", "tor7"),
	component(Route, "tor6", "h22"),
}

func component(kind Kind, nodes ...string) Component { return Component{Kind: kind, Nodes: nodes} }

// checkSuspects checks that a verdict names exactly the given faults, each with its loss rate within a factor of two.
func checkSuspects(t rapid.TB, v Verdict, faults ...Suspect) {
	t.Helper()
	for _, fault := range faults {
		i := slices.IndexFunc(v.Suspects, func(s Suspect) bool { return s.Is(fault.Component) })
		if i < 0 || math.Abs(math.Log(v.Suspects[i].Loss/fault.Loss)) > math.Ln2 {
			t.Errorf("%v is not among %v", fault, v.Suspects)
		}
	}
	if len(v.Suspects) != len(faults) {
		t.Errorf("got %v, want %v", v.Suspects, faults)
	}
}

// tcpHeader returns the header of a connection to port 80 between two hosts of the paper's topology.
func tcpHeader(src, dst int, srcPort uint16) forward.Header {
	return forward.Header{
		Src:     paperTopology.HostAddrs(src).V4,
		Dst:     paperTopology.HostAddrs(dst).V4,
		Proto:   forward.TCP,
		SrcPort: srcPort,
		DstPort: 80,
	}
}

// A fabric simulates the paper's topology with some faults. It makes counts, and sends the probes that are asked for.
type fabric struct {
	*Evidence
	network *predict.Network
	random  *rand.Rand
	faults  []Suspect
	// lossOf returns the share of some packets that a fault drops. If it is nil, each fault drops its Loss of all.
	lossOf func(fault Suspect, h forward.Header, bytes int) float64
	// background is the loss of every link.
	background float64
	// queue is a link direction at which queuedShare of the probes meet a full queue. Half of those are lost.
	queue       Component
	queuedShare float64
	// ipv6Share is the share of the flows that use IPv6.
	ipv6Share float64
	// sweep plans a probe sweep, unless it is nil.
	sweep *Sweep
	// withoutHostd lists the hosts that count nothing and send no probes.
	withoutHostd []string
	// now is the simulated time in seconds.
	now float64
	// counts holds every count that has been added to the Evidence.
	counts []Count
}

func newFabric(seed uint64, faults ...Suspect) *fabric {
	return &fabric{
		Evidence: EvidenceFor(paperTopology),
		network:  predict.Healthy(paperTopology),
		random:   rand.New(rand.NewPCG(seed, 0)),
		faults:   faults,
	}
}

func (f *fabric) hasHostd(host string) bool { return !slices.Contains(f.withoutHostd, host) }

// send sends the packets of a count in one direction. It returns their path, and how many of them were dropped.
func (f *fabric) send(h forward.Header, c Count) (path predict.Path, lost float64) {
	path, _ = f.network.Predict(h)
	deliveryRate := math.Pow(1-f.background, float64(len(path)+1))
	for _, fault := range f.faults {
		isOnPath := IsOn(fault.Component, paperTopology.HostAt(h.Src), paperTopology.HostAt(h.Dst), path)
		if !isOnPath || fault.Kind == Host && c.Source == Probe {
			continue
		}
		if f.lossOf != nil {
			fault.Loss = f.lossOf(fault, h, max(smallestIPv4Probe, c.ProbeBytes))
		}
		deliveryRate *= 1 - fault.Loss
	}
	packets := c.Sent
	for i := 0.0; i < packets && deliveryRate < 1; i++ {
		if f.random.Float64() >= deliveryRate {
			lost++
		}
	}
	return path, lost
}

// report adds a count at the present time.
func (f *fabric) report(c Count) {
	c.Time = f.now
	f.counts = append(f.counts, c)
	f.Add(c)
}

// flow returns the count of one TCP connection from a random source port, without reporting it.
func (f *fabric) flow(src, dst int, packets float64) Count {
	h := tcpHeader(src, dst, uint16(f.random.Uint32()))
	if f.ipv6Share > 0 && f.random.Float64() < f.ipv6Share {
		h.Src = paperTopology.HostAddrs(src).V6
		h.Dst = paperTopology.HostAddrs(dst).V6
	}
	path, lost := f.send(h, Count{Source: TCP, Sent: packets, ProbeBytes: 1500})
	reversePath, _ := f.network.Predict(h.Reply())
	return Count{
		Source:      TCP,
		Src:         paperTopology.Hosts[src].Name,
		Dst:         paperTopology.Hosts[dst].Name,
		Path:        path.String(),
		ReversePath: reversePath.String(),
		Sent:        packets,
		Lost:        lost,
		IPv6:        h.Dst.Is6(),
	}
}

// traffic reports flows of 1 to 200 packets between random pairs of hosts.
func (f *fabric) traffic(flows int) {
	hosts := len(paperTopology.Hosts)
	for range flows {
		src := f.random.IntN(hosts)
		dst := (src + 1 + f.random.IntN(hosts-1)) % hosts
		packets := float64(1 + f.random.IntN(200))
		if c := f.flow(src, dst, packets); f.hasHostd(c.Src) {
			f.report(c)
		}
	}
}

// probe sends the probes that an analysis asks for, reports their counts, and returns the orders.
func (f *fabric) probe() []ProbeOrder {
	config := ProbeConfig{Network: f.network, HasHostd: f.hasHostd, Port: 7402, Random: f.random}
	orders := f.Analyse(true).ChooseProbes(config, f.now, probeBudget)
	if f.sweep != nil {
		orders = append(orders, f.sweep.Plan(f.Evidence, config, sweepBudget)...)
	}
	for _, order := range orders {
		var path predict.Path
		path, order.Lost = f.send(order.Header, order.Count)
		if order.Source == Echo {
			_, lostAnswers := f.send(order.Header.Reply(), Count{Source: Probe, Sent: order.Sent - order.Lost})
			order.Lost += lostAnswers
		}
		if IsOn(f.queue, order.Src, order.Dst, path) && f.random.Float64() < f.queuedShare {
			order.Queued = order.Sent
			order.Lost += math.Floor((order.Sent - order.Lost) / 2)
			order.Excused = order.Lost
		}
		f.report(order.Count)
	}
	return orders
}

// run simulates some rounds of one slot each, with traffic and then probes. It returns the verdict at the end.
func (f *fabric) run(rounds, flowsPerRound int) Verdict {
	for range rounds {
		f.traffic(flowsPerRound)
		f.probe()
		f.now += slotSeconds
	}
	return f.verdict()
}

func (f *fabric) verdict() Verdict { return f.Analyse(true).Verdict() }
