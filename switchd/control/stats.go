package control

import "time"

// Stats accounts for every frame since the lab came up or the counters were reset:
// FramesIn = FramesOut + all Drops + InFlight.
type Stats struct {
	// Faithful is false if the machine, and not the model, dropped or held up frames.
	Faithful bool `json:"faithful"`
	// Problems says why the run is not faithful.
	Problems []string `json:"problems"`
	// Seconds is the real time that the counters cover.
	Seconds float64 `json:"seconds"`

	// FramesIn counts the frames that came from hosts and other interfaces, and the frames that switches made.
	FramesIn uint64 `json:"frames_in"`
	// FramesOut counts the frames that went to hosts and other interfaces, and the frames that were for a switch.
	FramesOut uint64 `json:"frames_out"`
	// InFlight counts the frames that are queued or on a link.
	InFlight uint64 `json:"in_flight"`
	// MadeBySwitches counts the frames within FramesIn that switches made: ARP, NDP, ICMP and flooded copies.
	MadeBySwitches uint64 `json:"made_by_switches"`
	// TakenBySwitches counts the frames within FramesOut that ended at a switch: ARP, NDP, ICMP and frames to flood.
	TakenBySwitches uint64 `json:"taken_by_switches"`
	// Drops counts the dropped frames by reason. It has an entry for every reason.
	Drops map[string]uint64 `json:"drops"`
	// MachineDrops counts the drops that happened because the machine did not keep up.
	MachineDrops uint64 `json:"machine_drops"`

	// Lateness says how closely frames kept to the times that the link model gave them.
	Lateness Lateness `json:"lateness"`
	// Contention says how much the hosts' programs went without a CPU.
	Contention Contention `json:"contention"`
	// Busy is the share of their time that the workers spent on frames.
	Busy float64 `json:"busy"`
	// Buffers says where the frame buffers are.
	Buffers Buffers `json:"buffers"`
	// Links has each link direction that has seen a frame.
	Links []LinkStats `json:"links"`
	// Warnings says which interfaces run in a slower mode than was asked for, and which cables and tunnels lose frames.
	Warnings []string `json:"warnings,omitempty"`
}

// Lateness is how long after its modelled time a frame left. Percentiles are rounded up to a power of two.
type Lateness struct {
	// P50NS, P99NS and MaxNS are the median, the 99th percentile and the maximum, in nanoseconds.
	P50NS int64 `json:"p50_ns"`
	P99NS int64 `json:"p99_ns"`
	MaxNS int64 `json:"max_ns"`
	// ToleranceNS is how many nanoseconds late a frame may leave before it counts as late.
	ToleranceNS int64 `json:"tolerance_ns"`
	// Late counts the frames that were later than the tolerance.
	Late uint64 `json:"late"`
	// RoundTripNS is the lab's round trip in real time, which the tolerance follows from.
	RoundTripNS int64 `json:"round_trip_ns"`
}

// Tolerance returns ToleranceNS for a message.
func (l Lateness) Tolerance() time.Duration {
	return time.Duration(l.ToleranceNS).Round(time.Microsecond)
}

// Contention is how much the machine's programs went without a CPU while the lab carried traffic.
type Contention struct {
	// Seconds is the time in which the lab carried traffic.
	Seconds float64 `json:"seconds"`
	// CPUWait is the share of that time in which some program was ready to run and had to wait.
	CPUWait float64 `json:"cpu_wait"`
	// HasCPUWait is false if the kernel does not measure CPUWait.
	HasCPUWait bool `json:"has_cpu_wait"`
	// Stolen is the share of the CPUs' time that a hypervisor kept from them.
	Stolen float64 `json:"stolen"`
}

// Buffers counts the frame buffers by where they are.
type Buffers struct {
	Total int `json:"total"`
	Free  int `json:"free"`
	// InRings counts the empty buffers that wait for the kernel to receive into them.
	InRings int `json:"in_rings"`
	// Held counts the buffers that hold a frame.
	Held int `json:"held"`
	// Leaked counts the buffers that are not free, in a ring or held. Any such buffer is a bug.
	Leaked int `json:"leaked"`
}

// LinkStats has the counters of one link direction.
type LinkStats struct {
	// From sends on this link direction, and To receives.
	From string `json:"from"`
	To   string `json:"to"`
	// Parallel numbers the links between the same two nodes from 1. It is 0 if there is just one.
	Parallel int `json:"parallel,omitempty"`
	// Frames and Bytes count what got past the egress queue.
	Frames uint64 `json:"frames"`
	Bytes  uint64 `json:"bytes"`
	// ECNMarked counts the frames that were marked for congestion.
	ECNMarked uint64 `json:"ecn_marked"`
	// QueueBytes is the queue's current length, and LongestQueueBytes its greatest length.
	QueueBytes        uint64 `json:"queue_bytes"`
	LongestQueueBytes uint64 `json:"longest_queue_bytes"`
	// Drops counts by reason the frames that were dropped on the link, or at To after they had crossed it.
	Drops map[string]uint64 `json:"drops,omitempty"`
}
