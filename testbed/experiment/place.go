package experiment

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"volur/internal/input"
	"volur/switchd"
	"volur/switchd/control"
	"volur/testbed/reading"
	"volur/testbed/results"
	"volur/topo/graph"
)

// Fault is a fault on the timeline of a run that has yet to be made.
type Fault struct {
	results.Fault
	// Lookups has the commands that say where the fault is. Until they have run, Nodes only describes them.
	Lookups []Lookup `json:"lookups,omitzero"`
}

// Lookup is a command that prints some of a fault's nodes when the fault is due.
type Lookup struct {
	// Index is that of the entry of the fault's Nodes which the command's answer replaces.
	Index int
	Command
	// Source picks the answer from the command's output. If it is zero, the answer is the whole output.
	Source Source `json:",omitzero"`
}

// Answer returns the text in the command's output that names the nodes.
func (l Lookup) Answer(output reading.Output) (string, error) {
	matches, err := l.Source.find(output)
	if err != nil {
		return "", fmt.Errorf("named no place for the fault (%w)", err)
	}
	var texts []string
	for _, match := range matches {
		if !slices.Contains(texts, match.Text) {
			texts = append(texts, match.Text)
		}
	}
	return strings.Join(texts, " "), nil
}

// isToBeFound reports whether the fault loses some packets silently, as those do that the localiser looks for.
func (f Fault) isToBeFound() bool {
	return control.IsLossy(f.Fault.Fault) && !control.IsCut(f.Fault.Fault)
}

// Located returns the fault in the place that its lookups gave. answers has one text for each lookup, which holds
// names with spaces or commas between them.
func (f Fault) Located(t *graph.Topology, answers []string) (results.Fault, error) {
	isSeparator := func(r rune) bool { return r == ',' || unicode.IsSpace(r) }
	fault := f.Fault
	fault.Nodes = slices.Clone(f.Nodes)
	// An answer may take the place of several nodes, so the last goes in first.
	for i, lookup := range slices.Backward(f.Lookups) {
		names := strings.FieldsFunc(answers[i], isSeparator)
		if len(names) == 0 {
			return fault, input.Errorf("it names no node")
		}
		if fault.Kind == control.OnPartition {
			names = []string{strings.Join(names, ",")}
		}
		fault.Nodes = slices.Replace(fault.Nodes, lookup.Index, lookup.Index+1, names...)
	}
	if err := switchd.CheckFault(t, fault.Fault); err != nil {
		return fault, err
	}
	fault.Silent = SilentComponents(t, fault.Fault)
	return fault, nil
}

// checkAtSomePlace checks as much of a fault with lookups as can be known before they run. The nodes that it names
// must exist, and its effect must be possible somewhere.
func (f Fault) checkAtSomePlace(t *graph.Topology) error {
	for i, name := range f.Nodes {
		isLookedUp := slices.ContainsFunc(f.Lookups, func(l Lookup) bool { return l.Index == i })
		if isLookedUp {
			continue
		}
		if err := checkNamedNode(t, f.Kind, i, name); err != nil {
			return err
		}
	}

	fault := f.Fault.Fault
	err := input.Errorf("the topology has no place for a fault on a %s", f.Kind)
	for _, fault.Nodes = range samplePlaces(t, f.Kind) {
		err = switchd.CheckFault(t, fault)
		if err == nil {
			break
		}
	}
	return err
}

// checkNamedNode checks the entry of a fault's Nodes that has the given index.
func checkNamedNode(t *graph.Topology, kind control.FaultKind, index int, name string) error {
	switch {
	case kind == control.OnPartition:
		patterns := strings.Split(strings.ReplaceAll(name, " ", ""), ",")
		return input.CheckPatterns(patterns, "host or rack", slices.Concat(t.HostNames(), t.SwitchNames()))
	case kind == control.OnRoute && index > 0:
		return nil // A destination may be an address.
	}
	name, _, err := graph.CutParallel(name)
	if err == nil {
		_, err = t.Node(name)
	}
	return err
}

// samplePlaces returns the nodes of a few components of a kind.
func samplePlaces(t *graph.Topology, kind control.FaultKind) (places [][]string) {
	const maxHosts = 16
	hosts := t.WholeHosts()
	for i, host := range hosts[:min(maxHosts, len(hosts))] {
		tor := t.Switches[host.Switch].Name
		switch kind {
		case control.OnSwitch:
			places = append(places, []string{tor})
		case control.OnHost:
			places = append(places, []string{host.Name})
		case control.OnPartition:
			places = append(places, []string{host.Name, hosts[(i+1)%len(hosts)].Name})
		default:
			places = append(places, []string{tor, host.Name})
		}
	}
	return places
}
