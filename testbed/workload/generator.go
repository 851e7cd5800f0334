package workload

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"sort"
	"time"

	"volur/internal/input"
	"volur/topo/graph"
)

// A generator draws the flows of one Traffic. The order of its random draws must not change, or a seed
// would give other flows than it does in earlier releases.
type generator struct {
	Traffic  // with its defaults filled in
	topology *graph.Topology
	scale    int
	random   *rand.Rand
	// cumulativeRates[i] is the total link rate of Hosts[0] to Hosts[i]. It weights the draw of a host,
	// so that a host with a faster link sends more.
	cumulativeRates []float64
}

// A directionSet is a set of link directions.
type directionSet map[graph.Direction]bool

// A hostPair is a sender and a receiver.
type hostPair struct {
	src, dst int
}

func newGenerator(t *graph.Topology, scale int, traffic Traffic) (*generator, error) {
	g := &generator{Traffic: traffic, topology: t, scale: scale}
	g.Hosts = slices.Clone(g.Hosts)
	if len(g.Hosts) == 0 {
		for host := range t.WholeHosts() {
			if !t.Hosts[host].External {
				g.Hosts = append(g.Hosts, host)
			}
		}
	}
	g.Shrink = cmp.Or(g.Shrink, 1)
	g.FanIn = cmp.Or(g.FanIn, min(defaultFanIn, len(g.Hosts)-1))

	total := 0.0
	for _, host := range g.Hosts {
		rate := g.rate(g.hostEgress(host))
		if rate == 0 {
			return nil, input.Errorf("load is a share of the hosts' link rates, but the link of %s is unlimited: "+
				"give it a rate", t.Hosts[host].Name)
		}
		total += rate
		g.cumulativeRates = append(g.cumulativeRates, total)
	}
	return g, g.check()
}

func (g *generator) check() error {
	isExternal := func(host int) bool { return g.topology.Hosts[host].External }
	isInOtherRack := func(host int) bool { return !g.inSameRack(host, g.Hosts[0]) }
	switch {
	case g.capacity() == 0:
		return input.Errorf("load is a share of the racks' uplink rates, but they have no uplinks or unlimited ones: " +
			"give them a rate")
	case slices.ContainsFunc(g.Hosts, isExternal):
		return input.Errorf("a workload cannot run on an external host: name only the lab's own in hosts")
	case len(g.Hosts) < 2:
		return input.Errorf("a workload needs at least two hosts: name more in hosts, such as [h1, h2]")
	case g.Pattern == Incast && g.FanIn >= len(g.Hosts):
		return input.Errorf("%d hosts are too few for a fan_in of %d: make it at most %d",
			len(g.Hosts), g.FanIn, len(g.Hosts)-1)
	case g.Pattern == CrossRack && !slices.ContainsFunc(g.Hosts, isInOtherRack):
		return input.Errorf("all hosts are in one rack, so the pattern cannot be %s: choose %s, %s or %s",
			CrossRack, Uniform, Permutation, Incast)
	}
	return nil
}

func (g *generator) inSameRack(hostA, hostB int) bool {
	return g.topology.Hosts[hostA].Switch == g.topology.Hosts[hostB].Switch
}

// hostEgress returns the link direction from a host to its ToR.
func (g *generator) hostEgress(host int) graph.Direction {
	return g.topology.TowardsHost(host).Reversed()
}

// rate returns the scaled rate of a link direction in bytes a second, or 0 if it is unlimited.
func (g *generator) rate(d graph.Direction) float64 {
	shape := g.topology.Links[d.Link].Shapes[d.Side]
	return float64(shape.Scaled(g.scale).Rate) / 8
}

// addLinks adds to links the direction that each of the traffic's hosts sends on. If uplinks is true, it
// adds the uplinks of their racks instead.
func (g *generator) addLinks(links directionSet, uplinks bool) {
	for _, host := range g.Hosts {
		if !uplinks {
			links[g.hostEgress(host)] = true
			continue
		}
		tor := &g.topology.Switches[g.topology.Hosts[host].Switch]
		for _, port := range tor.FabricPorts() {
			links[tor.Ports[port].Out()] = true
		}
	}
}

// totalRate returns the sum of the links' rates in bytes a second, or 0 if any of them is unlimited.
func (g *generator) totalRate(links directionSet) float64 {
	// Rates in bits are whole numbers, so their sum is exact in whatever order the map yields them.
	bits := 0.0
	for link := range links {
		rate := g.rate(link)
		if rate == 0 {
			return 0
		}
		bits += 8 * rate
	}
	return bits / 8
}

// capacity returns the rate that the traffic's load is a share of, in bytes a second.
func (g *generator) capacity() float64 {
	links := directionSet{}
	g.addLinks(links, g.OfUplinks)
	return g.totalRate(links)
}

func (g *generator) flowsPerSecond() float64 {
	meanBytes := max(1, g.Sizes.Mean()/g.Shrink)
	return g.Load * g.capacity() / meanBytes
}

// appendFlows draws the flows that start within the duration, and marks them with trafficIndex.
func (g *generator) appendFlows(flows []Flow, trafficIndex int, duration time.Duration) []Flow {
	arrivalsPerSecond := g.flowsPerSecond()
	if g.Pattern == Incast {
		arrivalsPerSecond /= float64(g.FanIn) // each arrival starts FanIn flows
	}
	drawGap := func() float64 { return g.random.ExpFloat64() / arrivalsPerSecond }

	receivers := g.drawPermutation()
	for seconds := drawGap(); seconds < duration.Seconds(); seconds += drawGap() {
		for _, pair := range g.drawPairs(receivers) {
			bytes := g.Sizes.Quantile(g.random.Float64())
			flows = append(flows, Flow{
				Traffic:       trafficIndex,
				Start:         time.Duration(seconds * float64(time.Second)),
				Src:           g.Hosts[pair.src],
				Dst:           g.Hosts[pair.dst],
				Bytes:         wholeBytes(bytes / g.Shrink),
				UnshrunkBytes: wholeBytes(bytes),
				Persistent:    g.Persistent,
			})
		}
	}
	return flows
}

// wholeBytes rounds a flow's size, to at least one byte.
func wholeBytes(bytes float64) int64 { return max(1, int64(math.Round(bytes))) }

// drawPermutation returns each host's receiver under the Permutation pattern. The hosts form one ring,
// so none sends to itself. Both senders and receivers are indexes of g.Hosts.
func (g *generator) drawPermutation() []int {
	ring := g.random.Perm(len(g.Hosts))
	receivers := make([]int, len(g.Hosts))
	for i, host := range ring {
		receivers[host] = ring[(i+1)%len(ring)]
	}
	return receivers
}

// drawHost returns an index of g.Hosts, with a chance in proportion to that host's link rate.
func (g *generator) drawHost() int {
	total := g.cumulativeRates[len(g.cumulativeRates)-1]
	return sort.SearchFloat64s(g.cumulativeRates, g.random.Float64()*total)
}

// drawPairs returns the senders and receivers of one arrival, as indexes of g.Hosts.
func (g *generator) drawPairs(permutation []int) []hostPair {
	host := g.drawHost()
	switch g.Pattern {
	case Permutation:
		return []hostPair{{src: host, dst: permutation[host]}}
	case Incast:
		return g.drawIncast(host)
	}
	return []hostPair{{src: host, dst: g.drawReceiver(host)}}
}

// drawIncast picks FanIn different hosts to send to dst.
func (g *generator) drawIncast(dst int) (pairs []hostPair) {
	for _, offset := range g.random.Perm(len(g.Hosts) - 1)[:g.FanIn] {
		pairs = append(pairs, hostPair{src: (dst + 1 + offset) % len(g.Hosts), dst: dst})
	}
	return pairs
}

// drawReceiver picks a host for src to send to, under the Uniform or CrossRack pattern.
func (g *generator) drawReceiver(src int) int {
	for {
		dst := g.random.IntN(len(g.Hosts))
		isExcluded := dst == src || (g.Pattern == CrossRack && g.inSameRack(g.Hosts[src], g.Hosts[dst]))
		if !isExcluded {
			return dst
		}
	}
}
