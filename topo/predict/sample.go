package predict

import (
	"iter"

	"volur/topo/forward"
	"volur/topo/graph"
)

// samplePort is the destination port of the headers with which Warnings and CheckCoverage test a topology.
const samplePort = 5201

// rackPairs yields the first hosts of every ordered pair of racks. It does so in rounds, in each of which every rack is
// the source once, so a caller that stops early has still seen every rack.
func (n *Network) rackPairs(ipv6 bool) iter.Seq[hostPair] {
	return func(yield func(hostPair) bool) {
		hosts := firstHosts(n.topology)
		rounds := len(hosts) - 1
		for round := range rounds {
			// The offset takes each value from 1 to rounds. It begins with racks that are half the list apart.
			offset := (round+len(hosts)/2-1)%rounds + 1
			for i, src := range hosts {
				if !yield(hostPair{src: src, dst: hosts[(i+offset)%len(hosts)], ipv6: ipv6}) {
					return
				}
			}
		}
	}
}

// firstHosts returns the first host of each rack.
func firstHosts(t *graph.Topology) (hosts []*graph.Host) {
	for _, rack := range t.Racks() {
		sw := &t.Switches[rack]
		hosts = append(hosts, &t.Hosts[sw.Ports[sw.HostPorts()[0]].Peer.Index])
	}
	return hosts
}

// sampleHeader returns a TCP header between two hosts, without a source port.
func (n *Network) sampleHeader(pair hostPair) forward.Header {
	return forward.Header{
		Src:     n.addrOf(pair.src, pair.ipv6),
		Dst:     n.addrOf(pair.dst, pair.ipv6),
		Proto:   forward.TCP,
		DstPort: samplePort,
	}
}
