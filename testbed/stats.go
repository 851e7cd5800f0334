package testbed

import "context"

// Stats accounts for every frame since [Up] or the last [Lab.ResetStats].
func (l *Lab) Stats(ctx context.Context) (Stats, error) {
	stats, err := l.lab.Stats(ctx, false)
	return publicStats(stats), err
}

// ResetStats is like [Lab.Stats], and then sets the counters to zero.
func (l *Lab) ResetStats(ctx context.Context) (Stats, error) {
	stats, err := l.lab.Stats(ctx, true)
	return publicStats(stats), err
}

// Stats accounts for every frame of a lab: FramesIn = FramesOut + all Drops + InFlight.
type Stats struct {
	// Faithful is false if the machine, and not the model, dropped or delayed frames.
	Faithful bool `json:"faithful"`
	// Problems says why Faithful is false.
	Problems []string `json:"problems"`
	// Seconds is the time that the counters cover.
	Seconds float64 `json:"seconds"`

	// FramesIn counts the frames that came from hosts and veths, and the frames that switches made.
	FramesIn uint64 `json:"frames_in"`
	// FramesOut counts the frames that went to hosts and veths, and the frames that were addressed to a switch.
	FramesOut uint64 `json:"frames_out"`
	// InFlight counts the frames that are in queues or on links now.
	InFlight uint64 `json:"in_flight"`
	// MadeBySwitches counts the FramesIn that switches made: ARP, NDP, ICMP and flooded copies.
	MadeBySwitches uint64 `json:"made_by_switches"`
	// TakenBySwitches counts the FramesOut that ended at a switch.
	TakenBySwitches uint64 `json:"taken_by_switches"`
	// Drops counts the dropped frames by reason, such as "fault" or "queue_full". It has every reason.
	Drops map[string]uint64 `json:"drops"`
	// MachineDrops is the sum of the Drops that happened because the machine did not keep up.
	MachineDrops uint64 `json:"machine_drops"`

	// Lateness says how well the machine kept the model's time.
	Lateness Lateness `json:"lateness"`
	// Contention says how much the hosts' programs went without a CPU.
	Contention Contention `json:"contention"`
	// Busy is the share of their time that the workers spent on frames, from 0 to 1.
	Busy float64 `json:"busy"`
	// Buffers says where the frame buffers are.
	Buffers Buffers `json:"buffers"`
	// Links has each link direction that saw a frame.
	Links []LinkStats `json:"links"`
	// Warnings says which interfaces run in a slower mode than was asked for, and which cables and tunnels lose frames.
	Warnings []string `json:"warnings,omitempty"`
}

// Lateness is how long after their modelled times frames left, in nanoseconds.
// Percentiles are rounded up to a power of two.
type Lateness struct {
	// P50NS is the median.
	P50NS int64 `json:"p50_ns"`
	// P99NS is the 99th percentile.
	P99NS int64 `json:"p99_ns"`
	// MaxNS is the highest lateness.
	MaxNS int64 `json:"max_ns"`
	// ToleranceNS is the lateness above which a frame counts as late.
	ToleranceNS int64 `json:"tolerance_ns"`
	// Late counts the frames that were later than the tolerance.
	Late uint64 `json:"late"`
	// RoundTripNS is the lab's round trip in real time, which the tolerance follows from.
	RoundTripNS int64 `json:"round_trip_ns"`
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

// Buffers counts the switches' frame buffers by where they are.
type Buffers struct {
	// Total counts all buffers.
	Total int `json:"total"`
	// Free counts the buffers that are not in use.
	Free int `json:"free"`
	// InRings counts the empty buffers that wait for the kernel to receive into them.
	InRings int `json:"in_rings"`
	// Held counts the buffers that hold a frame.
	Held int `json:"held"`
	// Leaked counts the buffers that are in none of those places. Anything but 0 is a bug in Volur.
	Leaked int `json:"leaked"`
}

// LinkStats has the counters of one direction of a link.
type LinkStats struct {
	// From is the node that sends.
	From string `json:"from"`
	// To is the node that receives.
	To string `json:"to"`
	// Parallel numbers the links between the same two nodes from 1. It is 0 if there is just one link.
	Parallel int `json:"parallel,omitempty"`
	// Frames counts the frames that got past the egress queue.
	Frames uint64 `json:"frames"`
	// Bytes counts the bytes of those frames.
	Bytes uint64 `json:"bytes"`
	// ECNMarked counts the frames that the queue marked with ECN.
	ECNMarked uint64 `json:"ecn_marked"`
	// QueueBytes is the length of the queue now.
	QueueBytes uint64 `json:"queue_bytes"`
	// LongestQueueBytes is the greatest length that the queue has had.
	LongestQueueBytes uint64 `json:"longest_queue_bytes"`
	// Drops counts by reason the frames that were dropped on the link, or at To after they came by the link.
	Drops map[string]uint64 `json:"drops,omitempty"`
}
