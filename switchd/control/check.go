package control

// The states of a LinkCheck.
const (
	// CheckPending means that the check has no result yet.
	CheckPending = "pending"
	// CheckPassed means that frames of every size have crossed in both directions.
	CheckPassed = "passed"
	// CheckFailed means that frames of some sizes, or of all, do not cross.
	CheckFailed = "failed"
	// CheckNoCarrier means that the interface has had no link to send on.
	CheckNoCarrier = "no carrier"
	// CheckUnanswered means that nothing at the far end is known to answer test frames, and nothing has.
	CheckUnanswered = "unanswered"
)

// LossyPath begins the entry in Stats.Problems for a check that has failed.
const LossyPath = "frames get lost uncounted in "

// LinkCheck is the result of sending test frames across a cable, or across the tunnels to one machine.
type LinkCheck struct {
	// Across names the cable or the tunnels.
	Across string `json:"across"`
	// Interface is the one that the frames were sent by.
	Interface string `json:"interface"`
	// State is one of the constants that begin with Check.
	State string `json:"state"`
	// LostSizes has the lengths of the test frames that did not cross, without the Ethernet checksum.
	LostSizes []int `json:"lost_sizes,omitempty"`
}
