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
	OnHost   FaultKind = "host"
	// OnPartition is the packets between two sets of hosts. With no other effect, they are all lost.
	OnPartition FaultKind = "partition"
)

// Fault is something that is made to go wrong. It is announced (Down, Flap, Reboot), and makes the switches route
// round it, or stops a host's programs (Pause, Kill), or is silent, and shows in no switch state.
type Fault struct {
	// Kind says whether the fault is on a link, a switch, a route entry, a host or a partition.
	Kind FaultKind `json:"kind"`
	// Nodes names the component. For a link it has the two ends, where "s2#1" as the second picks one of several
	// parallel links. For a switch it has the switch. For a route entry it has the switch and the destination, which
	// is a node, an address or a prefix. For a host it has the host. For a partition it has the two sets, each a list
	// of hosts, racks and patterns such as "h1,tor2,db*".
	Nodes []string `json:"nodes"`
	// OneWay limits a fault to the frames from a link's first end, from a host, or from a partition's first set.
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
	// Flap is a period. The links are down for the first half of each period, and up for the second. A partition
	// holds for the first half.
	Flap time.Duration `json:"flap_ns,omitempty"`
	// Reboot takes a switch down for the time For, which is five seconds by default.
	Reboot bool `json:"reboot,omitempty"`

	// After delays the start of the fault. It is not scaled.
	After time.Duration `json:"after_ns,omitempty"`
	// For is how long the fault lasts. With zero it lasts until it is cleared. It is not scaled.
	For time.Duration `json:"for_ns,omitempty"`

	// Delay is added to each frame's time on a link. It is in model time, as Jitter and Rate are.
	Delay time.Duration `json:"delay_ns,omitzero"`
	// Jitter varies Delay uniformly by up to this much either way, without reordering.
	Jitter time.Duration `json:"jitter_ns,omitzero"`
	// Rate is an upper limit on the rate of each link direction.
	Rate units.Rate `json:"rate_bps,omitzero"`
	// Reorder is the share of frames that skip Delay. With no Delay, it is the share that is held back a little.
	Reorder float64 `json:"reorder,omitzero"`
	// Duplicate is the share of frames that arrive twice.
	Duplicate float64 `json:"duplicate,omitzero"`

	// Pause freezes a host's programs until the fault ends.
	Pause bool `json:"pause,omitzero"`
	// Kill kills a host's programs. Its command starts again when the fault ends.
	Kill bool `json:"kill,omitzero"`
}

// FaultStatus is a fault that has been added.
type FaultStatus struct {
	// ID identifies the fault within its lab.
	ID int `json:"id"`
	Fault
	// Active is false until the delay After is over.
	Active bool `json:"active"`
	// Hits is how many frames a silent fault has lost, damaged, delayed or duplicated.
	Hits uint64 `json:"hits"`
	// Began is when the fault became active, and Ended when it ran out or was cleared. Each is zero until then.
	Began time.Time `json:"began,omitzero"`
	Ended time.Time `json:"ended,omitzero"`
}

// IsSilent reports whether a fault acts on frames without any switch noticing.
func IsSilent(f Fault) bool { return IsLossy(f) || ChangesArrivals(f) || f.Rate != 0 }

// IsLossy reports whether a fault itself loses or damages frames, without any switch noticing.
func IsLossy(f Fault) bool { return f.Loss != 0 || f.BER != 0 || f.Corrupt != 0 || IsCut(f) }

// ChangesArrivals reports whether a fault delays, reorders or duplicates frames.
func ChangesArrivals(f Fault) bool {
	return f.Delay != 0 || f.Jitter != 0 || f.Reorder != 0 || f.Duplicate != 0
}

// IsCut reports whether a fault is a partition that names no effect, and so loses every packet.
func IsCut(f Fault) bool {
	return f.Kind == OnPartition && f.Loss == 0 && f.BER == 0 && f.Corrupt == 0 && f.Rate == 0 && !ChangesArrivals(f)
}

// IsAnnounced reports whether a fault takes links down, and so shows in the switch state.
func IsAnnounced(f Fault) bool { return f.Down || f.Reboot || f.Flap != 0 && f.Kind != OnPartition }

// StopsHost reports whether a fault pauses or kills a host's programs.
func StopsHost(f Fault) bool { return f.Pause || f.Kill }

// Effect says in a few words what a fault does.
func Effect(f Fault) string {
	var phrases []string
	addIf := func(applies bool, format string, args ...any) {
		if applies {
			phrases = append(phrases, fmt.Sprintf(format, args...))
		}
	}
	addIf(IsCut(f), "cut")
	addIf(f.Loss == 1, "black hole")
	addIf(f.Loss > 0 && f.Loss < 1, "%s loss", units.Percent(f.Loss))
	addIf(f.Burst > 1, "in bursts of %g", f.Burst)
	addIf(f.BER > 0, "%g bit error rate", f.BER)
	addIf(f.Corrupt > 0, "%s corrupted", units.Percent(f.Corrupt))
	addIf(f.Delay > 0, "%v delay", f.Delay)
	addIf(f.Jitter > 0, "%v jitter", f.Jitter)
	addIf(f.Rate > 0, "%v limit", f.Rate)
	addIf(f.Reorder > 0, "%s reordered", units.Percent(f.Reorder))
	addIf(f.Duplicate > 0, "%s duplicated", units.Percent(f.Duplicate))
	addIf(f.Match != "", "of %s", f.Match)
	addIf(f.OneWay, "one way")
	addIf(f.Down, "down")
	addIf(f.Flap > 0, "flapping every %v", f.Flap)
	addIf(f.Reboot, "reboot")
	addIf(f.Pause, "paused")
	addIf(f.Kill, "killed")
	addIf(f.After > 0, "after %v", f.After)
	addIf(f.For > 0, "for %v", f.For)
	return strings.Join(phrases, " ")
}

// DescribeLocation names what a fault is on, as `volur fault add` takes it.
func DescribeLocation(f Fault) string { return string(f.Kind) + " " + strings.Join(f.Nodes, " ") }

// Describe says in a few words what a fault is on, and what it does.
func Describe(f Fault) string { return DescribeLocation(f) + ": " + Effect(f) }
