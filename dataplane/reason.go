package dataplane

// Reason is why a frame was dropped.
type Reason uint8

// Drops that the modelled network would have had too, and those of what never was part of it.
const (
	QueueFull Reason = iota
	RED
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

	// Drops that the machine caused.
	RXRingFull
	NoBuffer
	TXRingFull
	TXRefused
	Veth
	Underlay

	reasonCount
)

var reasonNames = [reasonCount]string{
	QueueFull: "queue_full", RED: "red", Fault: "fault", LinkDown: "link_down", TTLExpired: "ttl_expired",
	NoRoute: "no_route", NoNeighbour: "no_neighbour", TooBig: "too_big", NotForSwitch: "not_for_switch",
	WrongMAC: "wrong_mac", Malformed: "malformed", BadChecksum: "bad_checksum", BadTunnel: "bad_tunnel", WrongKey: "wrong_key", Foreign: "foreign",
	RXRingFull: "rx_ring_full", NoBuffer: "no_buffer", TXRingFull: "tx_ring_full", TXRefused: "tx_refused", Veth: "veth", Underlay: "underlay",
}

func (r Reason) String() string { return reasonNames[r] }

// ByMachine reports whether the drop is the machine's doing and not the model's.
func (r Reason) ByMachine() bool { return r >= RXRingFull }

// Drops counts frames by Reason.
type Drops [reasonCount]uint64
