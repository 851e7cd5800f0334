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
	// OnHost is a host's programs for Pause and Kill, and all its links for any other effect.
	OnHost FaultKind = "host"
	// OnPartition is the packets between two sets of hosts. If the fault names no effect, they are all lost.
	OnPartition FaultKind = "partition"
)

// Fault is something to go wrong on a link, a switch, a route entry or a host, or between two sets of hosts. It is
// announced (Down, Flap, Reboot), so that routes converge around it, or it stops a host's programs (Pause, Kill), or it
// is silent, so that no switch notices it. Silent effects can be combined.
type Fault struct {
	// Kind is the kind of component that the fault is on.
	Kind FaultKind `json:"kind"`
	// Nodes names the component. For a link, it is the two ends; "s2#1" as the second end picks one of several
	// parallel links. For a switch, it is the switch. For a route entry, it is the switch and the destination,
	// which is a node, an address or a prefix. For a host, it is the host. For a partition, it is the two sets, each
	// a list of hosts, racks and patterns like "h1,tor2,db*". A set that includes the other stands for the rest.
	Nodes []string `json:"nodes"`
	// OneWay limits a fault to the frames from a link's first end, from a host, or from a partition's first set.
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
	// Flap is a period. The link or switch is down for the first half of each period, or the partition holds.
	Flap time.Duration `json:"flap_ns,omitempty"`
	// Reboot takes a switch down for the time in For, or for five seconds.
	Reboot bool `json:"reboot,omitempty"`

	// After delays the fault's start. The lab's scale does not apply to it.
	After time.Duration `json:"after_ns,omitempty"`
	// For is how long the fault lasts, if it is to end by itself. The lab's scale does not apply to it.
	For time.Duration `json:"for_ns,omitempty"`

	// Delay is added to each frame's time on a link. The lab's scale applies to it, and to Jitter and Rate.
	Delay time.Duration `json:"delay_ns,omitzero"`
	// Jitter varies Delay uniformly by up to this time either way. It reorders no frames.
	Jitter time.Duration `json:"jitter_ns,omitzero"`
	// Rate is an upper limit on the rate of each link direction, in bits per second.
	Rate int64 `json:"rate_bps,omitzero"`
	// Reorder is the share of frames that skip Delay. With no Delay, it is the share that is held back for 1 ms.
	Reorder float64 `json:"reorder,omitzero"`
	// Duplicate is the share of frames that arrive twice, from 0 to 1.
	Duplicate float64 `json:"duplicate,omitzero"`

	// Pause freezes a host's programs until the fault ends. It does not freeze the calling program's own sockets there.
	Pause bool `json:"pause,omitzero"`
	// Kill kills a host's programs. The host's command or container starts again when the fault ends.
	Kill bool `json:"kill,omitzero"`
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
