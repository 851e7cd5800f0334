package protocol

import "time"

// ProbePort is the TCP port that probes are sent to. Nothing may listen on it.
const ProbePort = 7402

// A probe's TCP sequence number holds the ID of its order in the top 24 bits, and the probe's number in the low 8.
const (
	// MaxProbesPerOrder is the largest number of probes in one ProbeOrder.
	MaxProbesPerOrder = 1 << 8
	// OrderIDs is the number of different IDs that a ProbeOrder can have.
	OrderIDs = 1 << 24
)

const (
	// DefaultProbeInterval is the time between two probes of a ProbeOrder that names none.
	DefaultProbeInterval = time.Millisecond
	// MaxOrderDuration is the longest time from the first probe of a ProbeOrder to its last.
	MaxOrderDuration = time.Second
)
