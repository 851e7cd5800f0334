package predict

import (
	"cmp"
	"fmt"
	"slices"

	"volur/topo/forward"
	"volur/topo/graph"
)

const (
	// hashCheckBudget is roughly how many hops Warnings may walk for each address family, in half a second.
	hashCheckBudget = 10_000_000
	// maxPathsTried is the number of source ports, so more paths than this cannot all be reached.
	maxPathsTried = 1 << 16
	// hostTTL is the TTL with which Linux sends by default.
	hostTTL = 64
)

// Warnings lists what was guessed in reading the topology, and what is legal in it but probably not intended.
// Above all it warns of hash settings under which no source port reaches some shortest path. In a large fabric it
// checks only a sample of the pairs of racks.
func (n *Network) Warnings() []string {
	warnings := append([]string{}, n.topology.Notes...)
	warnings = append(warnings, n.topology.RoutingWarnings()...)
	for _, warning := range []string{n.hashWarning(), n.ttlWarning()} {
		if warning != "" {
			warnings = append(warnings, warning)
		}
	}
	return warnings
}

// ttlWarning returns a warning if a switch is too far from the first host for the default TTL, and otherwise "".
func (n *Network) ttlWarning() string {
	t := n.topology
	distances := n.router.Distances(t.Hosts[0].Switch)
	longest := slices.Max(distances)
	if longest < hostTTL-1 {
		return ""
	}
	farthest := t.Switches[slices.Index(distances, longest)].Name
	return fmt.Sprintf(
		"%s is %d switches from %s, too far for Linux's TTL of %d: raise net.ipv4.ip_default_ttl in the hosts",
		farthest, longest+1, t.Hosts[0].Name, hostTTL)
}

// hashWarning returns a warning if no source port reaches some shortest path, and otherwise "".
func (n *Network) hashWarning() string {
	if warning := n.hashWarningFor(false); warning != "" {
		return warning // A warning for IPv6 would have the same cause.
	}
	if slices.ContainsFunc(n.topology.Switches, func(sw graph.Switch) bool { return sw.Hash.IsLinux() }) {
		return "" // A Linux router's choices for IPv6 are not known.
	}
	return n.hashWarningFor(true)
}

func (n *Network) hashWarningFor(ipv6 bool) string {
	check := hashCheck{network: n, budget: hashCheckBudget}
	var example string
	tried, failed := 0, 0
	for pair := range n.rackPairs(ipv6) {
		if n.router.Distances(pair.src.Switch)[pair.dst.Switch] >= hostTTL {
			// ttlWarning covers this, and compiling every switch of so long a path would be slow.
			break
		}
		tried++
		if problem := check.unreachedPaths(pair); problem != "" {
			failed++
			example = cmp.Or(example, problem)
		}
		if check.budget <= 0 {
			break
		}
	}
	if failed == 0 {
		return ""
	}
	return fmt.Sprintf("hash settings leave shortest paths unreachable between %d of %d rack pairs tried: %s. "+
		"Linear hashes that differ only in seed choose in lockstep: "+
		"give each tier another function or rotation, or use mix, and hash the source port",
		failed, tried, example)
}

// A hashCheck looks for shortest paths that no source port reaches.
type hashCheck struct {
	network *Network
	// budget is how many more hops the check may walk.
	budget int
}

// unreachedPaths describes the paths between two hosts that no source port reaches. It returns "" if there are none.
func (c *hashCheck) unreachedPaths(pair hostPair) string {
	n := c.network
	unreached := map[uint64]bool{} // by fingerprint
	for path := range n.routesVia(pair, nil) {
		unreached[fingerprint(path)] = true
		if len(unreached) >= maxPathsTried {
			c.budget = 0
			return fmt.Sprintf("from %s to %s there are more paths than source ports", pair.src.Name, pair.dst.Name)
		}
	}
	total := len(unreached)

	flow := flowDirection{pair: pair, key: forward.KeyOf(n.sampleHeader(pair)), field: forward.FieldSrcPort}
	var walked []arrival
	for port := sourcePorts.lowest; port <= sourcePorts.highest && len(unreached) > 0; port++ {
		key := flow.keyWith(port)
		walked, _ = n.walk(pair, &key, walked[:0])
		delete(unreached, fingerprint(walked))
		c.budget -= len(walked)
	}
	// Listing the paths and compiling the switches take time too.
	c.budget -= 20*total*len(walked) + len(n.switches)*len(n.switches)/16

	if len(unreached) == 0 {
		return ""
	}
	for path := range n.routesVia(pair, nil) {
		if unreached[fingerprint(path)] {
			return fmt.Sprintf("from %s to %s no source port reaches %d of %d paths, such as %v",
				pair.src.Name, pair.dst.Name, len(unreached), total, n.pathOf(pair, path, &flow.key))
		}
	}
	return ""
}

// fingerprint returns a hash of a path.
func fingerprint(path []arrival) (sum uint64) {
	for _, at := range path {
		sum = (sum ^ sum>>29 ^ uint64(at.sw)<<16 ^ uint64(at.port)) * 0x9e3779b97f4a7c15
	}
	return sum
}
