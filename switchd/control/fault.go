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

// The kinds of component that a fault can be on.
const (
	OnLink   FaultKind = "link"
	OnSwitch FaultKind = "switch"
	OnRoute  FaultKind = "route"
)

// Fault is something that is made to go wrong. It is either silent (Loss, BER, Corrupt), and shows in no switch
// state, or announced (Down, Flap, Reboot), and makes the switches route round it.
type Fault struct {
	// Kind says whether the fault is on a link, a switch or a route entry.
	Kind FaultKind `json:"kind"`
	// Nodes names the component. For a link it has the two ends, where "s2#1" as the second picks one of several
	// parallel links. For a switch it has the switch. For a route entry it has the switch and the destination, which
	// is a node, an address or a prefix.
	Nodes []string `json:"nodes"`
	// OneWay limits a fault on a link to the frames from its first end to its second.
	OneWay bool `json:"one_way,omitempty"`

	// Loss is the share of frames that vanish, from 0 to 1.
	Loss float64 `json:"loss,omitempty"`
	// Burst is the mean number of frames lost in a row.
	Burst float64 `json:"burst,omitempty"`
	// BER is a bit error rate, such as 1e-6. A frame with a wrong bit is lost, so long frames are lost more often.
	BER float64 `json:"ber,omitzero"`
	// Corrupt is the share of frames in which one bit is flipped.
	Corrupt float64 `json:"corrupt,omitempty"`
	// Match narrows a silent fault to some packets, such as "proto=tcp,dst=h7,h9,dport=5000-5999,size=1000-9000".
	Match string `json:"match,omitempty"`
	// Seed seeds the random choice of frames. The default is the fault's ID.
	Seed uint64 `json:"seed,omitempty"`

	// Down takes a link, or all links of a switch, down.
	Down bool `json:"down,omitempty"`
	// Flap is a period. The links are down for the first half of each period, and up for the second.
	Flap time.Duration `json:"flap_ns,omitempty"`
	// Reboot takes a switch down for the time For, which is five seconds by default.
	Reboot bool `json:"reboot,omitempty"`

	// After delays the start of the fault. It is not scaled.
	After time.Duration `json:"after_ns,omitempty"`
	// For is how long the fault lasts. With zero it lasts until it is cleared. It is not scaled.
	For time.Duration `json:"for_ns,omitempty"`
}

// FaultStatus is a fault that has been added and has not ended.
type FaultStatus struct {
	// ID identifies the fault within its lab.
	ID int `json:"id"`
	Fault
	// Active is false until the delay After is over.
	Active bool `json:"active"`
	// Hits is how many frames a silent fault has lost or damaged.
	Hits uint64 `json:"hits"`
}

// IsSilent reports whether a fault loses or damages frames without any switch noticing.
func IsSilent(f Fault) bool { return f.Loss != 0 || f.BER != 0 || f.Corrupt != 0 }

// Effect says in a few words what a fault does.
func Effect(f Fault) string {
	var phrases []string
	addIf := func(applies bool, format string, args ...any) {
		if applies {
			phrases = append(phrases, fmt.Sprintf(format, args...))
		}
	}
	addIf(f.Loss == 1, "black hole")
	addIf(f.Loss > 0 && f.Loss < 1, "%s loss", units.Percent(f.Loss))
	addIf(f.Burst > 1, "in bursts of %g", f.Burst)
	addIf(f.BER > 0, "%g bit error rate", f.BER)
	addIf(f.Corrupt > 0, "%s corrupted", units.Percent(f.Corrupt))
	addIf(f.Match != "", "of %s", f.Match)
	addIf(f.OneWay, "one way")
	addIf(f.Down, "down")
	addIf(f.Flap > 0, "flapping every %v", f.Flap)
	addIf(f.Reboot, "reboot")
	addIf(f.After > 0, "after %v", f.After)
	addIf(f.For > 0, "for %v", f.For)
	return strings.Join(phrases, " ")
}

// DescribeLocation names what a fault is on, as `volur fault add` takes it.
func DescribeLocation(f Fault) string { return string(f.Kind) + " " + strings.Join(f.Nodes, " ") }

// Describe says in a few words what a fault is on, and what it does.
func Describe(f Fault) string { return DescribeLocation(f) + ": " + Effect(f) }
