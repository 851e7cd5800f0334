package predict

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"volur/internal/input"
	"volur/topo/forward"
	"volur/topo/graph"
)

// ErrNoRoute is the cause when a switch would drop the packet: a link is down, or routes have yet to converge.
var ErrNoRoute = errors.New("no route")

// ErrUnpredictable is the cause when a switch on the way has announced that its choice does not follow from the header.
var ErrUnpredictable = errors.New("the path is unpredictable")

// Hop is a switch on a path.
type Hop struct {
	Switch string `json:"switch"`
	// IP is what traceroute shows: the address of the port by which the packet comes in. It is the
	// zero Addr between two hosts of one rack, whose switch bridges and is not seen.
	IP netip.Addr `json:"ip"`
	// Link tells which of several parallel links leads here, from 1. It is 0 if there is just one.
	Link int `json:"link,omitempty"`
	// Unpredictable says that the header does not tell where the switch sends the packet.
	Unpredictable bool `json:"unpredictable,omitempty"`
}

// Path is the switches between two hosts.
type Path []Hop

// String writes the path as a Goal's Via takes it, with commas between. One that ends at an
// unpredictable switch says so.
func (p Path) String() string {
	names := p.Via()
	if len(p) > 0 && p[len(p)-1].Unpredictable {
		names = append(names, "(unpredictable)")
	}
	return strings.Join(names, ",")
}

// An arrival is a Hop by index.
type arrival struct {
	sw, port int
}

// A trip is the two ends of a path.
type trip struct {
	src, dst *graph.Host
	ipv6     bool
}

func (t trip) start() arrival { return arrival{t.src.Switch, t.src.Port} }

func (t trip) reversed() trip { return trip{t.dst, t.src, t.ipv6} }

func (n *Network) addrOf(host *graph.Host, ipv6 bool) netip.Addr {
	return n.topology.HostAddrs(n.topology.Switches[host.Switch].Ports[host.Port].Peer.Index).Of(ipv6)
}

func (n *Network) tripOf(src, dst netip.Addr) (trip, error) {
	var hosts [2]*graph.Host
	for i, addr := range [2]netip.Addr{src, dst} {
		owner, found := n.topology.Owner(addr)
		if !found || !owner.IsHost {
			return trip{}, input.Errorf("no host has the address %v", addr)
		}
		hosts[i] = &n.topology.Hosts[owner.Index]
	}
	if src.Is6() != dst.Is6() {
		return trip{}, input.Errorf("%v and %v are of different families: give two IPv4 or two IPv6 addresses", src, dst)
	}
	if src == dst {
		return trip{}, input.Errorf("source and destination are both %s, so no switch is crossed: name two hosts", hosts[0].Name)
	}
	return trip{hosts[0], hosts[1], dst.Is6()}, nil
}

// Predict returns the path of a packet with header h. With ErrNoRoute it returns as much as is travelled,
// and with ErrUnpredictable as much as is known.
func (n *Network) Predict(h forward.Header) (Path, error) {
	trip, err := n.tripOf(h.Src, h.Dst)
	if err != nil {
		return nil, err
	}
	key := forward.KeyOf(h)
	var room [8]arrival
	arrivals, delivered := n.walkLabelled(trip, &key, h.Labels.List(), room[:0])
	path := n.pathOf(trip, arrivals, &key)
	for i := 0; h.Labels[0] != 0 && i < len(path)-1; i++ {
		path[i].Unpredictable = false // a label has decided
	}
	if delivered {
		return path, nil
	}
	switch again := firstRepeated(arrivals); {
	case again > 0 && h.Labels[0] == 0:
		return path[:again+1], fmt.Errorf("%w to %s, but a loop through %s", ErrNoRoute, trip.dst.Name, path[again].Switch)
	case len(path) == 0:
		return path, fmt.Errorf("%w: the link of %s is down", ErrNoRoute, trip.src.Name)
	case path[len(path)-1].Unpredictable:
		return path, n.unpredictableAt(arrivals[len(arrivals)-1].sw, &key)
	}
	return path, fmt.Errorf("%w to %s at %s", ErrNoRoute, trip.dst.Name, path[len(path)-1].Switch)
}

// firstRepeated returns the index of the first hop at a switch that was passed before, or 0.
func firstRepeated(arrivals []arrival) int {
	for i, at := range arrivals {
		if slices.ContainsFunc(arrivals[:i], func(earlier arrival) bool { return earlier.sw == at.sw }) {
			return i
		}
	}
	return 0
}

func (n *Network) unpredictableAt(sw int, key *forward.Key) error {
	return fmt.Errorf("%w: %s %s", ErrUnpredictable, n.topology.Switches[sw].Name, n.switches[sw]().whyUnknown(key))
}

// whyUnknown returns "" if the switch's choices for such a key can be told.
func (v *switchView) whyUnknown(key *forward.Key) string {
	if v.unpredictable == "" && v.isLinux && (key.IPv6 || !forward.HasPorts(key.Proto) && key.Proto > forward.ICMP) {
		return "is a Linux router, whose choice is known only for TCP, UDP and ICMP over IPv4"
	}
	return v.unpredictable
}

// hides reports whether the switch has a choice for a key's destination that cannot be told.
func (v *switchView) hides(key *forward.Key) bool {
	return v.isOpaque || v.whyUnknown(key) != "" && v.Entry(v.Lookup(key)).Multipath()
}

// walk appends the hops of a packet to arrivals.
func (n *Network) walk(trip trip, key *forward.Key, arrivals []arrival) (_ []arrival, delivered bool) {
	return n.walkLabelled(trip, key, nil, arrivals)
}

func (n *Network) walkLabelled(trip trip, header *forward.Key, labels []uint32, arrivals []arrival) (_ []arrival, delivered bool) {
	at := trip.start()
	if n.portsOf(at.sw)[at.port].Down {
		return arrivals, false
	}
	var labelKey forward.Key
	for range len(n.switches) * (1 + len(labels)) { // more hops than that is a loop
		arrivals = append(arrivals, at)
		table, key := n.switches[at.sw](), header
		for ; len(labels) > 0; labels = labels[1:] {
			waypoint, exists := n.topology.Waypoint(labels[0])
			if !exists || table.isLinux {
				return arrivals, false
			} else if waypoint != at.sw {
				labelKey = forward.LabelKey(n.topology.SwitchAddrs(waypoint).V4, labels[0])
				key = &labelKey
				break
			}
		}
		port := table.Egress(table.Lookup(key), key)
		if port < 0 || table.hides(key) {
			break
		}
		peer := n.topology.Switches[at.sw].Ports[port].Peer
		if peer.IsHost {
			return arrivals, &n.topology.Hosts[peer.Index] == trip.dst
		}
		at = arrival{peer.Index, peer.Port}
	}
	return arrivals, false
}

func (n *Network) pathOf(trip trip, arrivals []arrival, key *forward.Key) Path {
	path := make(Path, len(arrivals))
	for i, at := range arrivals {
		sw := &n.topology.Switches[at.sw]
		path[i] = Hop{Switch: sw.Name, Link: n.topology.Links[sw.Ports[at.port].Link].Parallel, Unpredictable: n.switches[at.sw]().hides(key)}
		if trip.src.Switch != trip.dst.Switch {
			path[i].IP = n.topology.PortAddrs(at.sw, at.port).Of(trip.ipv6)
		}
	}
	return path
}
