package control

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
)

// DescribeFaithfulness says whether a run was faithful. It then says what that rests on, or else what to do.
func DescribeFaithfulness(s Stats) string {
	if !s.Faithful {
		text := "The run is NOT faithful: " + strings.Join(s.Problems, "; ") + "."
		isOfSpeed := func(problem string) bool { return !strings.Contains(problem, LossyPath) }
		if !slices.ContainsFunc(s.Problems, isOfSpeed) {
			return text // More speed would not help, and the check's warning has the fix.
		}
		return text + " Raise --scale or --workers, lighten the load, or in a VM try --keep-awake; " +
			"`volur stats --reset` begins anew."
	}

	// The share is rounded down, so that 100% means all.
	onTime := math.Floor(1000*(1-float64(s.Lateness.Late)/float64(max(1, s.FramesOut)))) / 10
	timeliness := fmt.Sprintf("%v%% of frames left within %v of their time", max(0, onTime), s.Lateness.Tolerance())
	text := "The run is faithful: the machine dropped no frame, "
	switch {
	case !s.Contention.HasCPUWait:
		text += "and " + timeliness + ". Programs' wait for a CPU was not checked: boot the kernel with psi=1."
	case s.Contention.Seconds == 0:
		text += "and " + timeliness + "."
	default:
		text += fmt.Sprintf("%s, and programs waited for a CPU for %.0f%% of the time.",
			timeliness, 100*s.Contention.CPUWait)
	}

	if roundTrip := time.Duration(s.Lateness.RoundTripNS); roundTrip > 0 && roundTrip < s.Lateness.Tolerance() {
		text += fmt.Sprintf(" That does not vouch for times as short as the lab's round trip of %v: "+
			"for those, raise --scale.", roundTrip.Round(time.Microsecond))
	}
	return text
}
