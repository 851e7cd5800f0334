// Package control is the operator's interface to a running switchd: its messages and its client.
package control

import (
	"fmt"
	"strings"
	"time"

	"volur/internal/input/units"
	"volur/topo/graph"
)

// FaultKind is the kind of component that a fault is on.
type FaultKind = graph.ComponentKind

// The kinds.
const (
	OnLink   FaultKind = "link"
	OnSwitch FaultKind = "switch"
	OnRoute  FaultKind = "route"
)

// Fault is something to go wrong. It is either silent (Loss, Corrupt), or announced (Down, Flap, Reboot).
type Fault struct {
	Kind FaultKind `json:"kind"`
	// Nodes is the two ends of a link, a switch, or a switch and the destination of one of its
	// routes: a node, an address or a prefix. "s2#1" as a link's second end picks one parallel link.
	Nodes []string `json:"nodes"`
	// OneWay spares what goes from a link's second end to its first.
	OneWay bool `json:"one_way,omitempty"`

	// Loss is the share of frames that vanish, from 0 to 1.
	Loss float64 `json:"loss,omitempty"`
	// Burst is the mean number of frames lost in a row.
	Burst float64 `json:"burst,omitempty"`
	// Corrupt is the share of frames in which one bit is flipped.
	Corrupt float64 `json:"corrupt,omitempty"`
	// Match narrows a silent fault to some headers, like "proto=tcp,dst=h7,dport=5000-5999".
	Match string `json:"match,omitempty"`
	// Seed makes the random choices. The default is the fault's ID.
	Seed uint64 `json:"seed,omitempty"`

	// Down takes a link, or all links of a switch, down.
	Down bool `json:"down,omitempty"`
	// Flap takes them down for the first half of each such period.
	Flap time.Duration `json:"flap_ns,omitempty"`
	// Reboot takes a switch down until For, or five seconds, is over.
	Reboot bool `json:"reboot,omitempty"`

	// After delays the start, and For sets the end. Neither is scaled.
	After time.Duration `json:"after_ns,omitempty"`
	For   time.Duration `json:"for_ns,omitempty"`
}

// FaultStatus is a fault that has been added and has not ended.
type FaultStatus struct {
	ID int `json:"id"`
	Fault
	// Active is false until After is over.
	Active bool `json:"active"`
	// Hits is the frames that a silent fault has lost or damaged.
	Hits uint64 `json:"hits"`
}

// Effect says in a few words what a fault does.
func Effect(f Fault) string {
	var parts []string
	note := func(applies bool, format string, args ...any) {
		if applies {
			parts = append(parts, fmt.Sprintf(format, args...))
		}
	}
	note(f.Loss == 1, "black hole")
	note(f.Loss > 0 && f.Loss < 1, "%s loss", units.Percent(f.Loss))
	note(f.Burst > 1, "in bursts of %g", f.Burst)
	note(f.Corrupt > 0, "%s corrupted", units.Percent(f.Corrupt))
	note(f.Match != "", "of %s", f.Match)
	note(f.OneWay, "one way")
	note(f.Down, "down")
	note(f.Flap > 0, "flapping every %v", f.Flap)
	note(f.Reboot, "reboot")
	note(f.After > 0, "after %v", f.After)
	note(f.For > 0, "for %v", f.For)
	return strings.Join(parts, " ")
}

// Place names what a fault is on, as `volur fault add` takes it.
func Place(f Fault) string { return string(f.Kind) + " " + strings.Join(f.Nodes, " ") }

// Describe gives its place and its effect.
func Describe(f Fault) string { return Place(f) + ": " + Effect(f) }
