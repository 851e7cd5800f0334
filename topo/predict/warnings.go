package predict

import (
	"cmp"
	"fmt"
	"slices"

	"volur/topo/forward"
	"volur/topo/graph"
)

const (
	// checkBudget bounds the hops that Warnings walks, to about a second's work.
	checkBudget    = 20_000_000
	mostPathsTried = 1 << 16
	probePort      = 5201
	hostTTL        = 64
)

// Warnings says what was guessed in reading the topology, and what is legal in it and likely not meant, above all hash settings under
// which no source port reaches some shortest path. In a large fabric it tries a sample of rack pairs.
func (n *Network) Warnings() []string {
	warnings := append([]string{}, n.topology.Notes...)
	for _, ipv6 := range []bool{false, true} {
		if ipv6 && slices.ContainsFunc(n.topology.Switches, func(sw graph.Switch) bool { return sw.Hash.IsLinux() }) {
			break // its choices are not known
		} else if warning := n.checkReach(ipv6); warning != "" {
			warnings = append(warnings, warning)
			break // the other family has the same cause
		}
	}
	t := n.topology
	if distances := n.router.Distances(t.Hosts[0].Switch); slices.Max(distances) >= hostTTL-1 {
		far := t.Switches[slices.Index(distances, slices.Max(distances))].Name
		warnings = append(warnings, fmt.Sprintf("%s is %d switches from %s, too far for Linux's TTL of %d: raise net.ipv4.ip_default_ttl in the hosts",
			far, slices.Max(distances)+1, t.Hosts[0].Name, hostTTL))
	}
	return warnings
}

type reachCheck struct {
	network *Network
	budget  int
}

func (n *Network) checkReach(ipv6 bool) string {
	check := reachCheck{n, checkBudget / 2}
	var example string
	tried, failed := 0, 0
	for trip := range n.rackPairs(ipv6) {
		if n.router.Distances(trip.src.Switch)[trip.dst.Switch] >= hostTTL {
			break // there is a warning of that, and each switch on the way has a route to all
		}
		tried++
		if problem := check.pair(trip); problem != "" {
			failed, example = failed+1, cmp.Or(example, problem)
		}
		if check.budget <= 0 {
			break
		}
	}
	if failed == 0 {
		return ""
	}
	return fmt.Sprintf("hash settings leave shortest paths unreachable between %d of %d rack pairs tried: %s. "+
		"Linear hashes that differ only in seed choose in lockstep: give each tier another function or rotation, or use mix, and hash the source port",
		failed, tried, example)
}

// rackSamples returns one host of each switch that has any.
func rackSamples(t *graph.Topology) []int {
	var hosts []int
	for _, rack := range t.Racks() {
		sw := &t.Switches[rack]
		hosts = append(hosts, sw.Ports[sw.HostPorts()[0]].Peer.Index)
	}
	return hosts
}

// pair describes the paths between two hosts that Steer cannot reach, if there are any.
func (c *reachCheck) pair(trip trip) string {
	n, t := c.network, c.network.topology
	l := leg{trip: trip, key: forward.KeyOf(n.probeOf(trip)), field: forward.FieldSrcPort}
	unreached := map[uint64]bool{}
	for path := range n.routesVia(l.trip, nil) {
		unreached[fingerprint(path)] = true
		if len(unreached) >= mostPathsTried {
			c.budget = 0
			return fmt.Sprintf("from %s to %s there are more paths than source ports", l.trip.src.Name, l.trip.dst.Name)
		}
	}
	all := len(unreached)
	var path []arrival
	for port := sourcePorts.lowest; port <= sourcePorts.highest && len(unreached) > 0; port++ {
		key := l.keyWith(port)
		path, _ = n.walk(l.trip, &key, path[:0])
		delete(unreached, fingerprint(path))
		c.budget -= len(path)
	}
	c.budget -= 20*all*len(path) + len(t.Switches)*len(t.Switches)/16 // listing paths and compiling tables cost too
	for path := range n.routesVia(l.trip, nil) {
		if len(unreached) == 0 {
			break
		}
		if unreached[fingerprint(path)] {
			return fmt.Sprintf("from %s to %s no source port reaches %d of %d paths, such as %v",
				l.trip.src.Name, l.trip.dst.Name, len(unreached), all, n.pathOf(l.trip, path, &l.key))
		}
	}
	return ""
}

func fingerprint(path []arrival) (sum uint64) {
	for _, at := range path {
		sum = (sum ^ sum>>29 ^ uint64(at.sw)<<16 ^ uint64(at.port)) * 0x9e3779b97f4a7c15
	}
	return sum
}
