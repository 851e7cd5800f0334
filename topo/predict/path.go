package predict

import (
	"net/netip"
	"strings"

	"volur/internal/input"
	"volur/topo/forward"
	"volur/topo/graph"
)

// A Hop is a switch on a path.
type Hop struct {
	// Switch is the name of the switch.
	Switch string `json:"switch"`
	// IP is what traceroute shows: the address of the port on which the packet comes in. It is the zero Addr between
	// two hosts of one rack, because their switch bridges and traceroute does not see it.
	IP netip.Addr `json:"ip"`
	// Link tells which of several parallel links leads here, counted from 1. It is 0 if there is only one.
	Link int `json:"link,omitempty"`
	// Unpredictable says that the header does not decide where the switch sends the packet.
	Unpredictable bool `json:"unpredictable,omitempty"`
}

// A Path is the switches that a packet crosses between two hosts.
type Path []Hop

// Via returns the names of the path's switches, in the form that Goal.Via and Stitch take.
func (p Path) Via() []string {
	names := make([]string, len(p))
	for i, hop := range p {
		names[i] = graph.WithParallel(hop.Switch, hop.Link)
	}
	return names
}

// String returns the names from Via with commas between them. If the last switch is unpredictable, it says so.
func (p Path) String() string {
	names := p.Via()
	if len(p) > 0 && p[len(p)-1].Unpredictable {
		names = append(names, "(unpredictable)")
	}
	return strings.Join(names, ",")
}

// An arrival is the internal form of a Hop: a switch, and the port on which the packet comes in.
type arrival struct {
	sw, port int
}

// usualMaxHops is the size of the buffers on the stack that hold a path. Only a longer path allocates.
const usualMaxHops = 8

// previous returns the node and the port from which the packet of an arrival was sent.
func (n *Network) previous(at arrival) graph.End {
	return n.topology.Switches[at.sw].Ports[at.port].Peer
}

// A hostPair is the two ends of a path, and the address family that they use.
//
// An end with an extra address is a host of its own making, named after the address. Only its ToR is known, and that
// is all that the path depends on. Its Port is forward.Local, which is what the ToR's table gives for the address.
type hostPair struct {
	src, dst *graph.Host
	ipv6     bool
	// extraSrc and extraDst are the addresses of such ends.
	extraSrc, extraDst netip.Addr
}

// start returns the arrival at the source's switch.
func (p hostPair) start() arrival { return arrival{p.src.Switch, p.src.Port} }

func (p hostPair) reversed() hostPair {
	return hostPair{src: p.dst, dst: p.src, ipv6: p.ipv6, extraSrc: p.extraDst, extraDst: p.extraSrc}
}

// isSrcDown reports whether the source's link is known to be down.
func (n *Network) isSrcDown(pair hostPair) bool {
	return pair.src.Port != forward.Local && n.portsOf(pair.src.Switch)[pair.src.Port].Down
}

// parallelAt tells by which of several parallel links a packet arrives. It is 0 if there is only one.
func parallelAt(t *graph.Topology, at arrival) int {
	if at.port == forward.Local {
		return 0
	}
	return t.Links[t.Switches[at.sw].Ports[at.port].Link].Parallel
}

func (n *Network) addrOf(host *graph.Host, ipv6 bool) netip.Addr {
	index := n.topology.Switches[host.Switch].Ports[host.Port].Peer.Index
	return n.topology.HostAddrs(index).Of(ipv6)
}

// dstKey returns a key that has only the address of the pair's destination, which is enough to look up routes.
func (n *Network) dstKey(pair hostPair) forward.Key {
	if pair.extraDst.IsValid() {
		return forward.KeyOf(forward.Header{Dst: pair.extraDst})
	}
	return forward.KeyOf(forward.Header{Dst: n.addrOf(pair.dst, pair.ipv6)})
}

// pairOf finds the two hosts that have these addresses.
func (n *Network) pairOf(src, dst netip.Addr) (hostPair, error) {
	var hosts [2]*graph.Host
	var extras [2]netip.Addr
	wholes := [2]int{-1, -2} // The hosts of extra addresses are unknown, and so are taken to differ.
	for i, addr := range [2]netip.Addr{src, dst} {
		if owner, found := n.topology.Owner(addr); found && owner.IsHost {
			hosts[i] = &n.topology.Hosts[owner.Index]
			wholes[i] = n.topology.Whole(owner.Index)
			continue
		}
		tor, isExtra := n.topology.RackOfExtra(addr)
		if !isExtra {
			return hostPair{}, input.Errorf("no host has the address %v", addr)
		}
		hosts[i] = &graph.Host{Name: addr.String(), Switch: tor, Port: forward.Local}
		extras[i] = addr
	}
	if src.Is6() != dst.Is6() {
		return hostPair{}, input.Errorf(
			"%v and %v are of different families: give two IPv4 or two IPv6 addresses", src, dst)
	}
	if src == dst {
		return hostPair{}, input.Errorf(
			"source and destination are both %s, so no switch is crossed: name two hosts", hosts[0].Name)
	}
	if wholes[0] == wholes[1] {
		return hostPair{}, input.Errorf("%v and %v are both addresses of %s, so no switch is crossed: name two hosts",
			src, dst, n.topology.Hosts[wholes[0]].Name)
	}
	return hostPair{src: hosts[0], dst: hosts[1], ipv6: dst.Is6(), extraSrc: extras[0], extraDst: extras[1]}, nil
}

// pathOf converts arrivals to a Path. It needs the key to tell which hops are unpredictable.
func (n *Network) pathOf(pair hostPair, arrivals []arrival, key *forward.Key) Path {
	path := make(Path, len(arrivals))
	for i, at := range arrivals {
		path[i] = Hop{
			Switch:        n.topology.Switches[at.sw].Name,
			Link:          parallelAt(n.topology, at),
			Unpredictable: n.switches[at.sw]().isUnpredictable(key),
		}
		switch {
		case pair.src.Switch == pair.dst.Switch:
		case i == 0:
			path[i].IP = n.topology.SwitchAddrs(at.sw).Of(pair.ipv6)
		default:
			path[i].IP = n.topology.PortAddrs(at.sw, at.port).Of(pair.ipv6)
		}
	}
	return path
}

// arrivalsOf is the inverse of pathOf. It fills the empty buffer, and fails unless the path joins the pair's hosts.
func (n *Network) arrivalsOf(pair hostPair, path Path, buffer []arrival) ([]arrival, error) {
	arrivals := buffer
	at := pair.start()
	arrivals = append(arrivals, at)
	for _, hop := range path[min(1, len(path)):] {
		end, found := n.topology.Owner(hop.IP)
		next := arrival{end.Index, end.Port}
		isSwitchPort := found && !end.IsHost && end.Port != graph.NoPort
		if !isSwitchPort || n.previous(next).Index != at.sw {
			return nil, notRouted(pair, path.String())
		}
		at = next
		arrivals = append(arrivals, at)
	}
	if at.sw != pair.dst.Switch {
		return nil, notRouted(pair, path.String())
	}
	return arrivals, nil
}

// notRouted returns the error for a path, or some switches of one, along which the routes do not lead.
func notRouted(pair hostPair, path string) error {
	return input.Errorf("no route from %[1]s to %[2]s passes %[3]s in that order: "+
		"`volur paths %[1]s %[2]s` lists those that exist, and `volur stitch` reaches others",
		pair.src.Name, pair.dst.Name, path)
}
