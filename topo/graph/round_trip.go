package graph

import (
	"time"

	"volur/internal/input/units"
)

// RoundTrip returns the round trip across the network when no queue has built up. That is the time that a full frame
// and its ACK take on the quickest path from the first host to the host that is farthest from it.
func (t *Topology) RoundTrip() (longest time.Duration) {
	if len(t.Hosts) == 0 {
		return 0
	}
	first := t.Hosts[0]
	firstLink := &t.Links[t.Switches[first.Switch].Ports[first.Port].Link]

	// A switch is visited again whenever a quicker way to it turns up.
	timeTo := map[int]time.Duration{first.Switch: firstLink.roundTrip()}
	for pending := []int{first.Switch}; len(pending) > 0; pending = pending[1:] {
		for _, port := range t.Switches[pending[0]].Ports {
			if port.Peer.IsHost {
				continue
			}
			viaPort := timeTo[pending[0]] + t.Links[port.Link].roundTrip()
			if known, isKnown := timeTo[port.Peer.Index]; !isKnown || viaPort < known {
				timeTo[port.Peer.Index] = viaPort
				pending = append(pending, port.Peer.Index)
			}
		}
	}

	for _, host := range t.Hosts[1:] {
		if toSwitch, isReachable := timeTo[host.Switch]; isReachable {
			link := &t.Links[t.Switches[host.Switch].Ports[host.Port].Link]
			longest = max(longest, toSwitch+link.roundTrip())
		}
	}
	return longest
}

// roundTrip returns the delays of both directions, and the time to send a full frame in the slower one.
func (l *Link) roundTrip() time.Duration {
	var sending time.Duration
	for _, shape := range l.Shapes {
		if shape.Rate != units.Unlimited {
			sending = max(sending, time.Duration(8*l.MTU)*time.Second/time.Duration(shape.Rate))
		}
	}
	return l.Shapes[0].Delay + l.Shapes[1].Delay + sending
}
