package localize

import (
	"math"
	"slices"

	"volur/topo/graph"
)

// EvidenceFor returns an Evidence without counts that knows every link direction of a topology, so that it can tell
// which have had no packets. A direction's directionID is its index in the topology.
func EvidenceFor(t *graph.Topology) *Evidence {
	e := NewEvidence()
	nearest := nearestHosts(t)
	for index := range 2 * len(t.Links) {
		d := graph.DirectionAt(index)
		link := &t.Links[d.Link]
		from, to := link.Ends[d.Side].Node, link.Ends[1-d.Side].Node
		fromID := e.nodeID(t.NodeName(from))
		toID := e.nodeID(t.NodeName(to))

		// The search for a path through a direction starts from the hosts that are nearest to its two ends.
		hostNear := func(n graph.Node) nodeID {
			if n.IsHost {
				return e.nodeID(t.NodeName(n))
			}
			return e.nodeID(t.Hosts[nearest[n.Index]].Name)
		}
		e.currentHosts = [2]nodeID{hostNear(from), hostNear(to)}
		e.addNodes()
		e.hop(fromID, toID, uint16(link.Parallel), !to.IsHost)
	}
	for entry := len(t.WholeHosts()); entry < len(t.Hosts); entry++ {
		e.nodes[e.nodeID(t.Hosts[entry].Name)].wholePlusOne = e.nodeID(t.WholeName(entry)) + 1
	}
	return e
}

// TCPRates returns the packets that TCP has lately sent in a second, by the index of a link direction. The Evidence
// must be from EvidenceFor. The present time, now, and the time between a host's reports are in seconds.
func (a *Analysis) TCPRates(now, reportInterval float64) []float64 {
	// The last reports have yet to come, so the highest rate of several periods is taken.
	const recentPeriods = 6
	period := max(1, int64(math.Ceil(reportInterval/slotSeconds))) // in slots

	rates := make([]float64, len(a.directions))
	inPeriod := make([]float64, len(a.directions))
	for i := len(a.observations) - 1; i >= 0 && a.observations[i].slot >= slotOf(now)-recentPeriods*period; i-- {
		o := &a.observations[i]
		if i+1 < len(a.observations) && a.observations[i+1].slot/period != o.slot/period {
			clear(inPeriod)
		}
		if !o.isTCP {
			continue
		}
		for _, d := range o.directions {
			inPeriod[d] += float64(o.sent)
			rates[d] = max(rates[d], inPeriod[d]/slotSeconds/float64(period))
		}
	}
	return rates
}

// nearestHosts returns, for each switch, a host that is no farther from it than any other.
func nearestHosts(t *graph.Topology) []int {
	nearest := slices.Repeat([]int{-1}, len(t.Switches))
	var queue []int
	for i, host := range t.Hosts {
		if nearest[host.Switch] < 0 {
			nearest[host.Switch] = i
			queue = append(queue, host.Switch)
		}
	}
	for ; len(queue) > 0; queue = queue[1:] {
		sw := &t.Switches[queue[0]]
		for _, port := range sw.FabricPorts() {
			if peer := sw.Ports[port].Peer.Index; nearest[peer] < 0 {
				nearest[peer] = nearest[queue[0]]
				queue = append(queue, peer)
			}
		}
	}
	return nearest
}
