package switchd

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"volur/dataplane"
	"volur/internal/input"
	"volur/switchd/control"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/routing"
)

const (
	rebootTime  = 5 * time.Second
	fastestFlap = 10 * time.Millisecond
)

// A faultPlan is a fault with its names looked up: either an impairment, or links to take down.
type faultPlan struct {
	silent *dataplane.Impairment
	links  []int
}

func isAnnounced(f control.Fault) bool { return f.Down || f.Flap != 0 || f.Reboot }

func checkFault(f control.Fault) error {
	silent := f.Loss != 0 || f.Corrupt != 0
	switch announced := isAnnounced(f); {
	case !silent && !announced:
		return input.Errorf("the fault does nothing: give it a loss above 0, a black hole, corruption, down, flap or reboot")
	case announced && (silent || f.Burst != 0 || f.Match != "" || f.OneWay):
		return input.Errorf("down, flap and reboot are announced and strike all frames both ways: add loss, corruption, bursts, a match or one-way as another fault")
	case f.Down && f.Flap != 0 || f.Reboot && (f.Down || f.Flap != 0):
		return input.Errorf("choose one of down, flap and reboot")
	case f.Loss < 0 || f.Loss > 1 || f.Corrupt < 0 || f.Corrupt > 1:
		return input.Errorf("loss and corruption must be from 0 to 100%%")
	case f.Burst != 0 && (f.Burst < 1 || f.Loss == 0):
		return input.Errorf("a burst is a mean length of 1 or more, and needs a loss")
	case f.Burst > 1 && f.Loss < 1 && f.Loss > f.Burst/(f.Burst+1):
		return input.Errorf("bursts of %g cannot add up to that much loss: make them at least %.3g", f.Burst, f.Loss/(1-f.Loss))
	case f.After < 0 || f.For < 0 || f.Flap != 0 && f.Flap < fastestFlap:
		return input.Errorf("times cannot be negative, and a flap's period is at least %v", fastestFlap)
	case f.Reboot && f.Kind != control.OnSwitch:
		return input.Errorf("only a switch can reboot: take a link down instead")
	case f.OneWay && f.Kind != control.OnLink:
		return input.Errorf("only a fault on a link can be one-way")
	case announced && f.Kind == control.OnRoute:
		return input.Errorf("a route can only fail silently: give it loss, a black hole or corruption")
	}
	return nil
}

// CheckFault refuses a fault that a healthy fabric would refuse.
func CheckFault(t *graph.Topology, f control.Fault) error {
	_, err := planFault(t, routing.New(t).State, f)
	return err
}

func planFault(t *graph.Topology, stateOf func(sw int) *forward.State, f control.Fault) (faultPlan, error) {
	impairment := &dataplane.Impairment{Loss: f.Loss, Burst: f.Burst, Corrupt: f.Corrupt, Seed: f.Seed}
	directions, err := locateFault(t, stateOf, f, impairment)
	if err == nil {
		err = checkFault(f)
	}
	if err == nil && f.Match != "" {
		impairment.Match, err = parseFilter(t, f.Match)
	}
	if err != nil {
		return faultPlan{}, err
	}
	if !isAnnounced(f) {
		return faultPlan{silent: impairment}, nil
	}
	var plan faultPlan
	for _, d := range directions {
		plan.links = append(plan.links, d.Link)
	}
	return plan, nil
}

// locateFault sets where an impairment strikes, and returns a direction of each link of the component.
func locateFault(t *graph.Topology, stateOf func(sw int) *forward.State, f control.Fault, i *dataplane.Impairment) (links []graph.Direction, err error) {
	switch {
	case f.Kind == control.OnLink && len(f.Nodes) == 2:
		links, err = t.Between(f.Nodes[0], f.Nodes[1])
		i.Directions = bothWaysUnless(f.OneWay, links)
	case f.Kind == control.OnSwitch && len(f.Nodes) == 1:
		i.Switch, err = t.Switch(f.Nodes[0])
		if err == nil {
			links = t.Outgoing(graph.Node{Index: i.Switch})
		}
		for j := 0; j < len(links) && t.Switches[i.Switch].Hash.IsLinux(); j++ {
			i.Directions = append(i.Directions, links[j].Reversed()) // all that is on its way in
		}
	case f.Kind == control.OnRoute && len(f.Nodes) == 2:
		i.Switch, err = t.Switch(f.Nodes[0])
		if err == nil && t.Switches[i.Switch].Hash.IsLinux() {
			err = input.Errorf("the routes of %s are the kernel's: make it lose packets with `volur exec %[1]s -- nft …`", f.Nodes[0])
		} else if err == nil {
			i.Routes, err = routeEntries(t, stateOf(i.Switch), f.Nodes[1])
		}
	default:
		err = input.Errorf(`a fault is on "link A B", "switch S" or "route S DST", not on %q`, strings.TrimSpace(string(f.Kind)+" "+strings.Join(f.Nodes, " ")))
	}
	return links, err
}

func bothWaysUnless(oneWay bool, directions []graph.Direction) []graph.Direction {
	all := slices.Clone(directions)
	for _, d := range directions {
		if !oneWay {
			all = append(all, d.Reversed())
		}
	}
	return all
}

// routeEntries returns the entries by which a switch reaches a node, an address or a prefix.
func routeEntries(t *graph.Topology, state *forward.State, destination string) ([]netip.Prefix, error) {
	wanted, err := parsePrefixes(t, destination)
	if err != nil {
		return nil, err
	}
	var entries []netip.Prefix
	for _, prefix := range wanted {
		var longest netip.Prefix
		for _, route := range state.Routes {
			if route.Prefix.Contains(prefix.Addr()) && route.Prefix.Bits() <= prefix.Bits() && route.Prefix.Bits() > longest.Bits() {
				longest = route.Prefix
			}
		}
		if !longest.IsValid() {
			return nil, input.Errorf("the switch has no route that covers %s: name a host or a switch that it reaches", destination)
		}
		entries = append(entries, longest)
	}
	return entries, nil
}
