package control

import "strings"

// Stats accounts for every frame since the lab came up or the counters were reset:
// FramesIn = FramesOut + all Drops + InFlight.
type Stats struct {
	// Faithful is false if the machine, and not the model, dropped or held up frames.
	Faithful bool `json:"faithful"`
	// Problems says why it is false.
	Problems []string `json:"problems"`
	Seconds  float64  `json:"seconds"`

	// FramesIn is the frames that hosts and veths brought, and those that switches made.
	FramesIn uint64 `json:"frames_in"`
	// FramesOut is the frames that went to hosts and veths, and those that were for a switch.
	FramesOut uint64 `json:"frames_out"`
	InFlight  uint64 `json:"in_flight"`
	// MadeBySwitches and TakenBySwitches are the parts of those that are ARP, NDP, ICMP and floods.
	MadeBySwitches  uint64 `json:"made_by_switches"`
	TakenBySwitches uint64 `json:"taken_by_switches"`
	// Drops has every reason, and MachineDrops is the sum of those that the model did not mean.
	Drops        map[string]uint64 `json:"drops"`
	MachineDrops uint64            `json:"machine_drops"`

	Lateness Lateness `json:"lateness"`
	// Busy is the share of their time that the workers spent on frames.
	Busy    float64 `json:"busy"`
	Buffers Buffers `json:"buffers"`
	// Links has each direction that saw a frame.
	Links []LinkStats `json:"links"`
}

// Lateness is how long after its modelled time a frame left. Percentiles are rounded up to a power of two.
type Lateness struct {
	P50NS       int64 `json:"p50_ns"`
	P99NS       int64 `json:"p99_ns"`
	MaxNS       int64 `json:"max_ns"`
	ToleranceNS int64 `json:"tolerance_ns"`
	// Late is the frames that were later than the tolerance.
	Late uint64 `json:"late"`
}

// Buffers says where the frame buffers are.
type Buffers struct {
	Total int `json:"total"`
	Free  int `json:"free"`
	// InRings are empty ones that wait for the kernel to receive into them.
	InRings int `json:"in_rings"`
	// Held have frames in them.
	Held int `json:"held"`
	// Leaked are in none of those places, which would be a bug.
	Leaked int `json:"leaked"`
}

// LinkStats is one direction of a link.
type LinkStats struct {
	From     string `json:"from"`
	To       string `json:"to"`
	Parallel int    `json:"parallel,omitempty"`
	// Frames and Bytes are what got past the queue.
	Frames            uint64 `json:"frames"`
	Bytes             uint64 `json:"bytes"`
	ECNMarked         uint64 `json:"ecn_marked"`
	QueueBytes        uint64 `json:"queue_bytes"`
	LongestQueueBytes uint64 `json:"longest_queue_bytes"`
	// Drops happened on the link, or at To, to frames that came by it.
	Drops map[string]uint64 `json:"drops,omitempty"`
}

// Verdict says in a sentence whether a run was faithful, and what to do if not.
func Verdict(s Stats) string {
	if s.Faithful {
		return "The run is faithful: the model, not the machine, set every drop and delay."
	}
	return "The run is NOT faithful: " + strings.Join(s.Problems, "; ") + ". Raise --scale or --workers, lighten the load, or in a VM try --keep-awake; `volur stats --reset` begins anew."
}
