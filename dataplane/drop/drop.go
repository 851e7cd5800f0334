// Package drop names the reasons for which the dataplane drops a frame.
//
// This package is not part of Volur's public API, and may change in any release.
package drop

// Reason is why a frame was dropped.
type Reason uint8

// The reasons. docs/faults.md explains each.
const (
	// The modelled network would have these drops too, or the frame never belonged to it.
	QueueFull Reason = iota
	RED
	LinkLoss
	Fault
	LinkDown
	TTLExpired
	NoRoute
	NoNeighbour
	TooBig
	NotForSwitch
	WrongMAC
	Malformed
	BadChecksum
	BadTunnel
	WrongKey
	Foreign

	// The machine causes these drops, and they make a run unfaithful.
	RXRingFull
	NoBuffer
	TXRingFull
	TXRefused
	Veth
	Underlay
	NIC

	reasonCount
)

// names are released: they are the keys of `volur stats --json`.
var names = [reasonCount]string{
	QueueFull:    "queue_full",
	RED:          "red",
	LinkLoss:     "link_loss",
	Fault:        "fault",
	LinkDown:     "link_down",
	TTLExpired:   "ttl_expired",
	NoRoute:      "no_route",
	NoNeighbour:  "no_neighbour",
	TooBig:       "too_big",
	NotForSwitch: "not_for_switch",
	WrongMAC:     "wrong_mac",
	Malformed:    "malformed",
	BadChecksum:  "bad_checksum",
	BadTunnel:    "bad_tunnel",
	WrongKey:     "wrong_key",
	Foreign:      "foreign",
	RXRingFull:   "rx_ring_full",
	NoBuffer:     "no_buffer",
	TXRingFull:   "tx_ring_full",
	TXRefused:    "tx_refused",
	Veth:         "veth",
	Underlay:     "underlay",
	NIC:          "nic",
}

func (r Reason) String() string { return names[r] }

// ByMachine reports whether the machine caused the drop, and not the model.
func (r Reason) ByMachine() bool { return r >= RXRingFull }

// Counts is the number of dropped frames, indexed by Reason.
type Counts [reasonCount]uint64
