package localize

// maxNumber is the largest value that a number in a Count may have.
const maxNumber = 1e15

// Source is the kind of packets that a Count was measured with.
type Source string

// The sources of counts.
const (
	// TCP counts retransmissions, which a loss in either direction may cause.
	TCP Source = "tcp"
	// Probe counts the probes that the receiver did not get.
	Probe Source = "probe"
	// Echo counts the probes that got no answer from a host without hostd. An echo tests both directions.
	Echo Source = "echo"
)

// Count is the packets that a host sent and lost on one path at about one time.
//
// The numbers may have fractions. When a host cannot tell which version of the switch state was in force, it divides
// its packets among the paths of those versions.
type Count struct {
	// Time is in seconds, from any origin.
	Time float64 `json:"time"`
	// Source is the kind of packets that were counted.
	Source Source `json:"source"`
	// Src is the host that sent the packets.
	Src string `json:"src"`
	// Dst is the host that they were sent to.
	Dst string `json:"dst"`
	// Path is the switches that the packets crossed, such as "tor1,agg1,tor2".
	Path string `json:"path"`
	// ReversePath is the path of the ACKs, or of an echo's answers. It is empty if the source is Probe.
	ReversePath string `json:"reverse_path"`
	// Sent is the number of packets sent.
	Sent float64 `json:"sent"`
	// Lost is the number of retransmissions, or of probes that were lost.
	Lost float64 `json:"lost"`
	// Needless is the number of spurious retransmissions: those of data that the receiver already had.
	Needless float64 `json:"needless"`
	// Excused is the number of retransmissions with a likely cause other than a silent fault. They came among ECN marks
	// of congestion, or soon after an announced change of the path. For probes, it is the number that were lost while a
	// queue stood on the path.
	Excused float64 `json:"excused"`

	// IPv6 says that the packets were IPv6, and not IPv4.
	IPv6 bool `json:"ipv6,omitempty"`
	// ProbeBytes is the length of each probe's IP packet. It is 0 for TCP, and for the smallest probes.
	ProbeBytes int `json:"probe_bytes,omitempty"`
	// Queued is the number of probes, lost or not, that were sent while a queue stood on the path.
	Queued float64 `json:"queued,omitempty"`
}

// IsValid reports whether every number of packets in the count is from 0 to 1e15, and none is NaN.
func (c Count) IsValid() bool {
	smallest := min(c.Sent, c.Lost, c.Needless, c.Excused, c.Queued)
	largest := max(c.Sent, c.Lost, c.Needless, c.Excused, c.Queued)
	return smallest >= 0 && largest <= maxNumber
}
