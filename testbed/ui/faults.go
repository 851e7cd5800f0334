package ui

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"volur/internal/input/units"
	"volur/switchd/control"
	"volur/topo/graph"
)

// A faultRequest is a fault whose amounts are text as the user typed it, such as "5%" or "10ms".
type faultRequest struct {
	control.Fault
	Loss      string `json:"loss"`
	BER       string `json:"ber"`
	Delay     string `json:"delay"`
	Jitter    string `json:"jitter"`
	Rate      string `json:"rate"`
	Reorder   string `json:"reorder"`
	Duplicate string `json:"duplicate"`
}

func (r faultRequest) parse() (control.Fault, error) {
	f := r.Fault
	err := cmp.Or(
		parseIfSet(r.Loss, units.ParseProbability, &f.Loss),
		parseIfSet(r.BER, units.ParseProbability, &f.BER),
		parseIfSet(r.Delay, units.ParseDuration, &f.Delay),
		parseIfSet(r.Jitter, units.ParseDuration, &f.Jitter),
		parseIfSet(r.Rate, units.ParseRate, &f.Rate),
		parseIfSet(r.Reorder, units.ParseProbability, &f.Reorder),
		parseIfSet(r.Duplicate, units.ParseProbability, &f.Duplicate),
	)
	return f, err
}

func parseIfSet[T any](text string, parse func(string) (T, error), into *T) (err error) {
	if text != "" {
		*into, err = parse(text)
	}
	return err
}

func (s *server) injectFault(ctx context.Context, request faultRequest) (control.FaultStatus, error) {
	fault, err := request.parse()
	if err != nil {
		return control.FaultStatus{}, err
	}
	return s.lab.AddFault(ctx, fault)
}

// A faultNote has what the page cannot work out about a fault.
type faultNote struct {
	Text string `json:"text"`
	// Sides has the hosts on each side of a partition.
	Sides [][]string `json:"sides,omitempty"`
}

// noteFaults returns a note for each fault. Without a topology, partitions have no sides.
func noteFaults(t *graph.Topology, faults []control.FaultStatus) []faultNote {
	notes := make([]faultNote, len(faults))
	for i, f := range faults {
		notes[i].Text = control.Describe(f.Fault)
		if t == nil || f.Kind != control.OnPartition || len(f.Nodes) != 2 {
			continue
		}
		first, second, _ := t.Partition(f.Nodes[0], f.Nodes[1]) // switchd has accepted them
		for _, side := range []graph.HostSet{first, second} {
			names := []string{}
			for _, host := range slices.Sorted(maps.Keys(side)) {
				names = append(names, t.Hosts[host].Name)
			}
			notes[i].Sides = append(notes[i].Sides, names)
		}
	}
	return notes
}
