package localize

import (
	"math"
	"slices"
)

// ongoing is the last slot of a fault that has not ended.
const ongoing = math.MaxInt32

// TCP may report a fault's losses up to slotsBefore before the fault's first slot, and slotsAfter after its last.
const (
	slotsBefore = 3
	slotsAfter  = 8
)

// A penalty is the gain, in nats, that a hypothesis needs before it is believed.
const (
	// endPenalty is added for a fault that has ended.
	endPenalty = 9
	// tcpOnlyPenalty is added for a fault that hits only some headers, and so drops TCP's packets but no probes.
	tcpOnlyPenalty = 45
)

// minTCPOnlyRate is the lowest loss rate of a fault that drops no probes.
const minTCPOnlyRate = 0.2

// The penalty for naming a component depends on its class. A fabric has fewer switches than links, so any one switch
// is the likelier. Without probes to tell a switch from one of its links, the link is preferred as the smaller claim.
var (
	penaltiesWithProbes    = [...]float64{wholeLink: 10.5, wholeSwitch: 9.2, routeEntry: 11, linkDirection: 13}
	penaltiesWithoutProbes = [...]float64{wholeLink: 13, wholeSwitch: 14, routeEntry: 13.5, linkDirection: 15.5}
)

// penalty returns the penalty for naming a component.
func (a *Analysis) penalty(c componentID) float64 {
	if a.withProbes {
		return penaltiesWithProbes[a.keys[c].class]
	}
	return penaltiesWithoutProbes[a.keys[c].class]
}

// A hypothesis says that a component loses packets at a certain rate during an interval of slots.
type hypothesis struct {
	component    componentID
	additiveLoss float64
	// firstSlot and lastSlot are both within the interval. lastSlot is ongoing if the fault has not ended.
	firstSlot, lastSlot int32
	// tcpOnly says that the fault drops no probes.
	tcpOnly bool

	// gain is how much the hypothesis lowers the cost of the observations whose data crosses the component.
	gain float64
	// ackGain is the same for the observations whose ACKs cross the component.
	ackGain float64
	// score is the sum of both gains, less the penalties.
	score float64

	// confirmed says that the loss has been told from congestion. See isConfirmed.
	confirmed bool
	// refitted says that refitAll has fitted the hypothesis again. Once is enough for a fault that has ended.
	refitted bool
	// alternatives lists the components that would explain nearly as much, the best first.
	alternatives []alternative
}

func (h *hypothesis) isOngoing() bool { return h.lastSlot == ongoing }

// isOngoingOn reports whether the fault has not ended, and is on one of the given components.
func (h *hypothesis) isOngoingOn(components []componentID) bool {
	return h.isOngoing() && slices.Contains(components, h.component)
}

// hits reports whether the fault applies to an observation that crosses its component.
func (h *hypothesis) hits(r *residual) bool {
	return h.firstSlot <= r.slot && r.slot <= h.lastSlot && (r.isTCP || !h.tcpOnly)
}

// isNear reports whether an observation is in the fault's interval, or close enough to it to show some of its losses.
// For probes, that is within one slot.
func (h *hypothesis) isNear(r *residual) bool {
	// The margin is taken from the slot, because adding it to ongoing would overflow.
	if r.isTCP {
		return h.firstSlot-slotsBefore <= r.slot && r.slot-slotsAfter <= h.lastSlot
	}
	return !h.tcpOnly && h.firstSlot-1 <= r.slot && r.slot-1 <= h.lastSlot
}

func totalScore(hypotheses []*hypothesis) (score float64) {
	for _, h := range hypotheses {
		score += h.score
	}
	return score
}

// ongoingLossOn returns the additive loss of the ongoing hypotheses on some components.
func (a *Analysis) ongoingLossOn(components []componentID) (additive float64) {
	for _, h := range a.hypotheses {
		if h.isOngoingOn(components) {
			additive += h.additiveLoss
		}
	}
	return additive
}
