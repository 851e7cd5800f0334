package testbed

import (
	"context"
	"time"
)

// FaultKind is the kind of component that a [Fault] or a [Suspect] is on.
type FaultKind string

// The kinds of component.
const (
	OnLink   FaultKind = "link"
	OnSwitch FaultKind = "switch"
	OnRoute  FaultKind = "route"
)

// Fault is something to go wrong on a link, a switch or a route entry. It is either silent (Loss, BER, Corrupt), so
// that no switch notices it, or announced (Down, Flap, Reboot), so that routes converge around it.
type Fault struct {
	// Kind is the kind of component that the fault is on.
	Kind FaultKind `json:"kind"`
	// Nodes names the component. For a link, it is the two ends; "s2#1" as the second end picks one of several
	// parallel links. For a switch, it is the switch. For a route entry, it is the switch and the destination,
	// which is a node, an address or a prefix.
	Nodes []string `json:"nodes"`
	// OneWay limits a fault on a link to the direction from its first end to its second.
	OneWay bool `json:"one_way,omitempty"`

	// Loss is the share of frames that are lost, from 0 to 1.
	Loss float64 `json:"loss,omitempty"`
	// Burst is the mean number of frames that are lost in a row.
	Burst float64 `json:"burst,omitempty"`
	// BER is a bit error rate, like 1e-6. A frame with a wrong bit is lost, so long frames are lost more often.
	BER float64 `json:"ber,omitzero"`
	// Corrupt is the share of frames in which one bit is flipped, from 0 to 1.
	Corrupt float64 `json:"corrupt,omitempty"`
	// Match limits a silent fault to some packets, like "proto=tcp,dst=h7,h9,dport=5000-5999,size=1000-9000".
	Match string `json:"match,omitempty"`
	// Seed is the seed of the fault's random choices. The default is the fault's ID.
	Seed uint64 `json:"seed,omitempty"`

	// Down takes a link down, or all links of a switch.
	Down bool `json:"down,omitempty"`
	// Flap is a period. The link or switch is down for the first half of each period.
	Flap time.Duration `json:"flap_ns,omitempty"`
	// Reboot takes a switch down for the time in For, or for five seconds.
	Reboot bool `json:"reboot,omitempty"`

	// After delays the fault's start. The lab's scale does not apply to it.
	After time.Duration `json:"after_ns,omitempty"`
	// For is how long the fault lasts, if it is to end by itself. The lab's scale does not apply to it.
	For time.Duration `json:"for_ns,omitempty"`
}

// AddFault starts or schedules a fault, and returns its ID.
func (l *Lab) AddFault(ctx context.Context, fault Fault) (id int, err error) {
	status, err := l.lab.AddFault(ctx, internalFault(fault))
	return status.ID, err
}

// ClearFaults ends the faults with these IDs. With no IDs, it ends all faults.
func (l *Lab) ClearFaults(ctx context.Context, ids ...int) error {
	_, err := l.lab.ClearFaults(ctx, ids)
	return err
}

// Converge waits until routes have followed the links that went down or came up, and the hosts have the new routes.
func (l *Lab) Converge(ctx context.Context) error { return l.lab.Converge(ctx) }

// LinkChange changes some settings of a link. Values are written as in a topology file, and the lab's scale applies
// to them. A setting that is "" stays as it is.
type LinkChange struct {
	// A is one end of the link.
	A string `json:"a"`
	// B is the other end. "s2#1" picks one of several parallel links to s2.
	B string `json:"b"`
	// OneWay changes only the direction from A to B.
	OneWay bool `json:"one_way,omitempty"`

	// Rate is the link's rate, like "100Mbit", or "unlimited".
	Rate string `json:"rate,omitempty"`
	// Delay is the one-way delay, like "5ms".
	Delay string `json:"delay,omitempty"`
	// Jitter varies the delay by up to this time either way, like "1ms".
	Jitter string `json:"jitter,omitempty"`
	// Buffer is the size of the egress queue, like "256KB".
	Buffer string `json:"buffer,omitempty"`
	// ECN is the queue length above which packets are marked, like "30KB", or "off".
	ECN string `json:"ecn,omitempty"`
	// RED is "MIN:MAX[:PROBABILITY[:WEIGHT]]", like "30KB:90KB", or "off".
	RED string `json:"red,omitempty"`
	// Loss is the link's standing loss, like "0.01%", or a range to draw each direction's from, like "0..0.01%".
	Loss string `json:"loss,omitempty"`
}

// SetLink changes a link's rate, delay, queue or loss while the lab runs.
func (l *Lab) SetLink(ctx context.Context, change LinkChange) error {
	_, err := l.lab.SetLink(ctx, internalLinkChange(change))
	return err
}
