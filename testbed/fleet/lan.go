package fleet

import (
	"fmt"
	"slices"
	"strings"

	"volur/internal/input"
)

// A lan is a link of a manifest that has at least one machine on it.
type lan struct {
	name string
	// interfaces and machines are sets of IDs.
	interfaces map[string]bool
	machines   map[string]bool
}

// lans returns the links that have a machine on them, the largest first. Links of one size keep the manifest's order.
func (s *rspec) lans() (lans []*lan) {
	nodeOfInterface := map[string]string{}
	for _, node := range s.Nodes {
		for _, iface := range node.Interfaces {
			nodeOfInterface[iface.ID] = node.ID
		}
	}

	for _, link := range s.Links {
		l := &lan{name: link.ID, interfaces: map[string]bool{}, machines: map[string]bool{}}
		for _, iface := range link.Interfaces {
			if node, isMachine := nodeOfInterface[iface.ID]; isMachine {
				l.interfaces[iface.ID] = true
				l.machines[node] = true
			}
		}
		if len(l.machines) > 0 {
			lans = append(lans, l)
		}
	}
	slices.SortStableFunc(lans, func(a, b *lan) int { return len(b.machines) - len(a.machines) })
	return lans
}

// joinsMachines reports whether the LAN could carry a tunnel.
func (l *lan) joinsMachines() bool { return len(l.machines) > 1 }

// chooseLAN returns the LAN with a name, or for "" the largest. In that case it returns nil if no link joins two
// machines, as when each has a link of its own to a switch.
func chooseLAN(lans []*lan, name string) (*lan, error) {
	var choices []string
	for _, l := range lans {
		switch {
		case l.joinsMachines() && (name == "" || name == l.name):
			return l, nil
		case l.joinsMachines():
			choices = append(choices, l.name)
		case name != "" && name == l.name:
			return nil, input.Errorf("the link %q has only one machine on it: name a LAN that joins several", name)
		}
	}
	if name == "" {
		return nil, nil
	}
	return nil, input.UnknownAmongMany("LAN", name, choices, "`volur machines` lists them all")
}

// describeOthers names the LANs besides the chosen one that could carry tunnels, each with its size.
func describeOthers(lans []*lan, chosen *lan) (others []string) {
	for _, l := range lans {
		if l != chosen && l.joinsMachines() {
			others = append(others, fmt.Sprintf("%s (%d machines)", l.name, len(l.machines)))
		}
	}
	return others
}

// whyNotOn says why a node has no interface on the chosen LAN, which is nil if the node has no interface at all.
func whyNotOn(chosen *lan, lans []*lan, node string) string {
	largest := slices.IndexFunc(lans, func(l *lan) bool { return l.machines[node] && l.joinsMachines() })
	if largest < 0 {
		return "it shares no LAN with another machine"
	}
	return fmt.Sprintf("it is on %s, and the tunnels use %s", lans[largest].name, chosen.name)
}

// A skip is a node that is left out of a list of machines.
type skip struct {
	node   string
	reason string
	// isMachine says that the node could run a part of a lab, if it were on the tunnels' LAN.
	isMachine bool
}

func (l *List) skip(s skip) {
	l.skips = append(l.skips, s)
	l.Skipped = append(l.Skipped, fmt.Sprintf("%s: %s", s.node, s.reason))
}

// Warnings names the machines that are left out because they are not on the tunnels' LAN, with a line for each reason.
func (l *List) Warnings() (warnings []string) {
	const maxNamed = 5
	var reasons []string
	nodesByReason := map[string][]string{}
	for _, s := range l.skips {
		if !s.isMachine {
			continue
		}
		if nodesByReason[s.reason] == nil {
			reasons = append(reasons, s.reason)
		}
		nodesByReason[s.reason] = append(nodesByReason[s.reason], s.node)
	}

	for _, reason := range reasons {
		nodes := nodesByReason[reason]
		warning := fmt.Sprintf("machine %s is left out: %s", nodes[0], reason)
		if rest := nodes[1:]; len(rest) > maxNamed {
			warning += fmt.Sprintf(". So are %d more, which `volur machines` lists", len(rest))
		} else if len(rest) > 0 {
			warning += ". The same goes for " + strings.Join(rest, ", ")
		}
		warnings = append(warnings, warning)
	}
	return warnings
}
