package switchd

import (
	"net/netip"
	"strings"

	"volur/dataplane"
	"volur/internal/input"
	"volur/switchd/control"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/routing"
)

// A resolvedFault is a fault whose names have been looked up in the topology.
type resolvedFault struct {
	// silent is what a silent fault does to frames, apart from slowing whole links. It is nil if that is nothing.
	silent *dataplane.Fault
	// slowed has the link directions whose rate the fault lowers.
	slowed []graph.Direction
	// links has the indexes of the links that an announced fault takes down.
	links []int
	// stop is nil unless the fault pauses or kills a host.
	stop *hostStop
}

// A stateLookup returns the state of the switch with the given index.
type stateLookup func(sw int) *forward.State

// CheckFault returns the error, if any, that a switchd would give for a fault while all its links are up.
func CheckFault(t *graph.Topology, f control.Fault) error {
	_, err := resolveFault(t, routing.New(t).State, f)
	return err
}

// resolveFault checks a fault, and looks up the names in it.
func resolveFault(t *graph.Topology, stateOf stateLookup, f control.Fault) (resolvedFault, error) {
	silent := effectOnFrames(f)
	directions, err := locateFault(t, stateOf, f, silent)
	if err != nil {
		return resolvedFault{}, err
	}
	if err := checkEffect(f); err != nil {
		return resolvedFault{}, err
	}
	if f.Match != "" {
		silent.Match, err = parseFilter(t, f.Match)
		if err != nil {
			return resolvedFault{}, err
		}
	}

	if control.StopsHost(f) {
		return resolveStop(t, f)
	}
	var resolved resolvedFault
	if control.IsAnnounced(f) {
		for _, d := range directions {
			resolved.links = append(resolved.links, d.Link)
		}
	}
	if f.Rate != 0 && f.Match == "" && f.Kind != control.OnPartition {
		// All frames are slowed, so the link itself is. Its ECN threshold and a host's back-pressure then follow.
		resolved.slowed = silent.Directions
		silent.Rate = 0
	}
	if silent.Damages() || silent.Impairs() {
		resolved.silent = silent
	}
	return resolved, nil
}

func resolveStop(t *graph.Topology, f control.Fault) (resolvedFault, error) {
	host, err := t.WholeHost(f.Nodes[0])
	if err == nil && t.Hosts[host].External {
		err = input.Errorf("%s is external, so the lab cannot pause or kill it: take its link down instead", f.Nodes[0])
	}
	return resolvedFault{stop: &hostStop{host: host, isKill: f.Kill}}, err
}

// effectOnFrames returns what a fault does in the dataplane, without where or to which packets.
func effectOnFrames(f control.Fault) *dataplane.Fault {
	silent := &dataplane.Fault{
		Loss:      f.Loss,
		Burst:     f.Burst,
		BER:       f.BER,
		Corrupt:   f.Corrupt,
		Rate:      f.Rate,
		Delay:     f.Delay,
		Jitter:    f.Jitter,
		Reorder:   f.Reorder,
		Duplicate: f.Duplicate,
		Seed:      f.Seed,
	}
	if control.IsCut(f) {
		silent.Loss = 1
	}
	return silent
}

// locateFault looks up the component that a fault is on, and sets the fields of the silent fault that say where it
// applies. It returns one direction of each of the component's links.
func locateFault(
	t *graph.Topology, stateOf stateLookup, f control.Fault, silent *dataplane.Fault,
) ([]graph.Direction, error) {
	switch {
	case f.Kind == control.OnLink && len(f.Nodes) == 2:
		directions, err := t.Between(f.Nodes[0], f.Nodes[1])
		silent.Directions = directions
		if !f.OneWay {
			silent.Directions = withReverse(directions)
		}
		return directions, err

	case f.Kind == control.OnSwitch && len(f.Nodes) == 1:
		sw, err := t.Switch(f.Nodes[0])
		if err != nil {
			return nil, err
		}
		silent.Switch = sw
		outgoing := t.Outgoing(graph.Node{Index: sw})
		if t.Switches[sw].Hash.IsLinux() || silent.Impairs() {
			// A Linux router has no pipeline here, and no pipeline holds frames. So the fault is on the links in.
			for _, d := range outgoing {
				silent.Directions = append(silent.Directions, d.Reversed())
			}
		}
		return outgoing, nil

	case f.Kind == control.OnHost && len(f.Nodes) == 1:
		host, err := t.WholeHost(f.Nodes[0])
		if err != nil {
			return nil, err
		}
		outgoing := t.Outgoing(graph.Node{IsHost: true, Index: host})
		silent.Directions = outgoing
		if !f.OneWay {
			silent.Directions = withReverse(outgoing)
		}
		return outgoing, nil

	case f.Kind == control.OnPartition && len(f.Nodes) == 2:
		return nil, locatePartition(t, f, silent)

	case f.Kind == control.OnRoute && len(f.Nodes) == 2:
		sw, err := t.Switch(f.Nodes[0])
		if err != nil {
			return nil, err
		}
		if t.Switches[sw].Hash.IsLinux() {
			return nil, input.Errorf("the routes of %s are the kernel's: "+
				"make it lose packets with `volur exec %[1]s -- nft …`", f.Nodes[0])
		}
		silent.Switch = sw
		silent.Routes, err = routeEntries(t, stateOf(sw), f.Nodes[1])
		return nil, err
	}

	given := strings.TrimSpace(control.DescribeLocation(f))
	return nil, input.Errorf(`a fault is on "link A B", "switch S", "route S DST", "host H" or "partition A,B C,D", `+
		"not on %q", given)
}

func locatePartition(t *graph.Topology, f control.Fault, silent *dataplane.Fault) error {
	first, second, err := t.Partition(f.Nodes[0], f.Nodes[1])
	if err != nil {
		return err
	}
	silent.Crossings = dataplane.Crossings(t, first, second)
	if !f.OneWay {
		silent.Crossings = append(silent.Crossings, dataplane.Crossings(t, second, first)...)
	}
	return nil
}

// routeEntries returns the route entries by which a switch reaches a node, an address or a prefix.
func routeEntries(t *graph.Topology, state *forward.State, destination string) ([]netip.Prefix, error) {
	prefixes, err := parsePrefixes(t, destination)
	if err != nil {
		return nil, err
	}

	var entries []netip.Prefix
	for _, prefix := range prefixes {
		var longest netip.Prefix
		for _, route := range state.Routes {
			covers := route.Prefix.Contains(prefix.Addr()) && route.Prefix.Bits() <= prefix.Bits()
			if covers && route.Prefix.Bits() > longest.Bits() {
				longest = route.Prefix
			}
		}
		if !longest.IsValid() {
			return nil, input.Errorf("the switch has no route that covers %s: "+
				"name a host or a switch that it reaches", destination)
		}
		entries = append(entries, longest)
	}
	return entries, nil
}
