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

// A penalty is the gain, in nats, that a hypothesis needs before it is believed. endPenalty is added for a fault that
// has ended.
const endPenalty = 9

// The penalty for naming a component depends on its class. A fabric has fewer switches than links, so any one switch
// is the likelier. Without probes to tell a switch from one of its links, the link is preferred as the smaller claim.
var (
	penaltiesWithProbes = [...]float64{
		wholeLink: 10.5, wholeSwitch: 9.2, routeEntry: 11, linkDirection: 13, hostStack: 13.5,
	}
	penaltiesWithoutProbes = [...]float64{
		wholeLink: 13, wholeSwitch: 14, routeEntry: 13.5, linkDirection: 15.5, hostStack: 16,
	}
)

// penalty returns the penalty for naming a component.
func (a *Analysis) penalty(c componentID) float64 {
	// Where every link direction has a loss of its own, a worse link direction is likelier than a bad route entry.
	class := a.keys[c].class
	if a.background.isEvident() && class == linkDirection {
		class = routeEntry
	} else if a.background.isEvident() && class == routeEntry {
		class = linkDirection
	}

	if a.withProbes {
		return penaltiesWithProbes[class]
	}
	return penaltiesWithoutProbes[class]
}

// A hypothesis says that a component loses some or all packets at a certain rate during an interval of slots.
type hypothesis struct {
	component    componentID
	additiveLoss float64
	// firstSlot and lastSlot are both within the interval. lastSlot is ongoing if the fault has not ended.
	firstSlot, lastSlot int32
	scope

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

// spans reports whether an observation is in the fault's interval.
func (h *hypothesis) spans(r *residual) bool { return h.firstSlot <= r.slot && r.slot <= h.lastSlot }

// hits reports whether the fault applies to an observation that crosses its component.
func (h *hypothesis) hits(r *residual) bool { return h.spans(r) && h.includes(r) }

// mayTouch reports whether an observation that crosses the fault's component may show some of its losses. Bit errors
// hit probes of every size, if smaller ones less, so the size makes no difference here.
func (h *hypothesis) mayTouch(r *residual) bool { return h.isNear(r) && h.includesAnySize(r) }

// mayHitACKs reports whether the fault may have lost the ACKs of an observation whose ACKs cross its component.
func (h *hypothesis) mayHitACKs(r *residual) bool {
	return h.isNear(r) && h.includesFlow(r.pair.reversed(), r.ipv6)
}

// isNear reports whether an observation is in the fault's interval, or close enough to it to show some of its losses.
// For probes, that is within one slot.
func (h *hypothesis) isNear(r *residual) bool {
	// The margin is taken from the slot, because adding it to ongoing would overflow.
	if r.isTCP {
		return h.firstSlot-slotsBefore <= r.slot && r.slot-slotsAfter <= h.lastSlot
	}
	return h.firstSlot-1 <= r.slot && r.slot-1 <= h.lastSlot
}

func totalScore(hypotheses []*hypothesis) (score float64) {
	for _, h := range hypotheses {
		score += h.score
	}
	return score
}

// ongoingLossOn returns the additive loss that the ongoing hypotheses on some components cause to any probe.
func (a *Analysis) ongoingLossOn(components []componentID) (additive float64) {
	for _, h := range a.hypotheses {
		if h.isOngoingOn(components) && !h.isSelective() {
			additive += h.additiveLoss
		}
	}
	return additive
}

// isPastStart reports whether an observation is later than a hypothesis's first slot, in which its fault may have begun
// late.
func (a *Analysis) isPastStart(h *hypothesis, r *residual) bool {
	return r.slot > h.firstSlot || !a.hasTimes
}
