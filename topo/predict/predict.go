package predict

import (
	"errors"
	"fmt"
	"slices"

	"volur/topo/forward"
)

// ErrNoRoute is the cause when a switch would drop the packet: a link is down, or routes have yet to converge.
var ErrNoRoute = errors.New("no route")

// ErrUnpredictable is the cause when a switch on the path has announced that the header does not decide its choice.
var ErrUnpredictable = errors.New("the path is unpredictable")

// Predict returns the path of a packet with header h. With ErrNoRoute it also returns the hops that the packet
// travels before it is dropped, and with ErrUnpredictable the hops that are known.
func (n *Network) Predict(h forward.Header) (Path, error) {
	pair, err := n.pairOf(h.Src, h.Dst)
	if err != nil {
		return nil, err
	}

	key := forward.KeyOf(h)
	var buffer [usualMaxHops]arrival
	arrivals, delivered := n.walkLabelled(pair, &key, h.Labels.List(), buffer[:0])
	path := n.pathOf(pair, arrivals, &key)
	isLabelled := h.Labels[0] != 0
	if isLabelled {
		// The walk got past these switches, so a label decided wherever the header would not have.
		for i := range len(path) - 1 {
			path[i].Unpredictable = false
		}
	}
	if delivered {
		return path, nil
	}

	switch repeat := firstRepeat(arrivals); {
	case repeat > 0 && !isLabelled:
		err := fmt.Errorf("%w to %s, but a loop through %s", ErrNoRoute, pair.dst.Name, path[repeat].Switch)
		return path[:repeat+1], err
	case len(path) == 0:
		return path, fmt.Errorf("%w: the link of %s is down", ErrNoRoute, pair.src.Name)
	case path[len(path)-1].Unpredictable:
		return path, n.unpredictableAt(arrivals[len(arrivals)-1].sw, &key)
	}
	return path, fmt.Errorf("%w to %s at %s", ErrNoRoute, pair.dst.Name, path[len(path)-1].Switch)
}

// firstRepeat returns the index of the first arrival at a switch that the packet has crossed before, or 0.
func firstRepeat(arrivals []arrival) int {
	for i, at := range arrivals {
		if crosses(arrivals[:i], at.sw) {
			return i
		}
	}
	return 0
}

func crosses(path []arrival, sw int) bool {
	return slices.ContainsFunc(path, func(at arrival) bool { return at.sw == sw })
}

// walk follows a packet from switch to switch, and appends each hop to arrivals.
// It stops where the packet is delivered or dropped, or where a switch is unpredictable.
func (n *Network) walk(pair hostPair, key *forward.Key, arrivals []arrival) (_ []arrival, delivered bool) {
	return n.walkLabelled(pair, key, nil, arrivals)
}

// walkLabelled is walk for a packet that has MPLS labels in front of its header.
func (n *Network) walkLabelled(
	pair hostPair, header *forward.Key, labels []uint32, arrivals []arrival,
) (_ []arrival, delivered bool) {
	at := pair.start()
	if n.isSrcDown(pair) {
		return arrivals, false
	}

	var labelKey forward.Key
	maxHops := len(n.switches) * (1 + len(labels)) // A packet that takes more is in a loop.
	for range maxHops {
		arrivals = append(arrivals, at)
		sw := n.switches[at.sw]()

		// The switch pops the labels that name it. It forwards by the next label if there is one.
		key := header
		for ; len(labels) > 0; labels = labels[1:] {
			waypoint, exists := n.topology.Waypoint(labels[0])
			if !exists || sw.isLinux {
				return arrivals, false
			}
			if waypoint != at.sw {
				labelKey = forward.LabelKey(n.topology.SwitchAddrs(waypoint).V4, labels[0])
				key = &labelKey
				break
			}
		}

		port := sw.Egress(sw.Lookup(key), key)
		if sw.isUnpredictable(key) {
			break
		}
		if port < 0 {
			return arrivals, port == pair.dst.Port && at.sw == pair.dst.Switch
		}
		peer := n.topology.Switches[at.sw].Ports[port].Peer
		if peer.IsHost {
			return arrivals, &n.topology.Hosts[peer.Index] == pair.dst
		}
		at = arrival{peer.Index, peer.Port}
	}
	return arrivals, false
}
