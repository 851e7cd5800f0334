package localize

import (
	"math"
	"slices"
)

// MinPacketsToJudge is the fewest packets by which a link direction is judged. A loss of 5% would leave no trace in
// that many only once in 170 times.
const MinPacketsToJudge = 100

// maxUnjudgedListed bounds the length of Basis.Unjudged.
const maxUnjudgedListed = 100

// Basis is what a verdict rests on.
type Basis struct {
	// Packets is the number of TCP's packets, and Probes the number of probes.
	Packets float64 `json:"packets"`
	Probes  float64 `json:"probes"`
	// Paths is the number of different paths between hosts that they took.
	Paths int `json:"paths"`
	// Directions is the number of link directions: a lab's, or those that recorded counts name.
	Directions int `json:"directions"`
	// UnjudgedCount is how many of them had fewer than MinPacketsToJudge packets. Unjudged lists the first hundred.
	UnjudgedCount int         `json:"unjudged_count"`
	Unjudged      []Component `json:"unjudged,omitempty"`
	// Background is the loss that the links have without a fault.
	Background Background `json:"background"`
	// Losses divides the lost packets by their cause.
	Losses Losses `json:"losses"`
	// WorstUnplaced is the path that has the most of Losses.Unplaced. It is nil if there are none.
	WorstUnplaced *LossyPath `json:"worst_unplaced,omitempty"`
}

// Losses counts lost packets by their cause. Needless retransmissions are left out.
type Losses struct {
	// Suspects and Unconfirmed are the losses at the components that the verdict lists under those names.
	Suspects    float64 `json:"suspects"`
	Unconfirmed float64 `json:"unconfirmed"`
	// Ended is the losses of faults that have ended.
	Ended float64 `json:"ended"`
	// Congestion is the losses at congested links, and those that ECN marks or an announced change explain.
	Congestion float64 `json:"congestion"`
	// Background is the losses that the fabric's background explains.
	Background float64 `json:"background"`
	// Unplaced is the rest: loss that was seen, but that the counts do not tie to any component.
	Unplaced float64 `json:"unplaced"`
}

// LossyPath is the packets that were sent and lost on one path.
type LossyPath struct {
	Src  string  `json:"src"`
	Dst  string  `json:"dst"`
	Sent float64 `json:"sent"`
	Lost float64 `json:"lost"`
}

// A cause is what an observation's losses are put down to. A later cause overrides an earlier one.
type cause uint8

const (
	unknownCause cause = iota
	congestionCause
	endedCause
	unconfirmedCause
	suspectCause
)

// markCauses gives a cause to the observations that some hypotheses may have touched.
func (a *Analysis) markCauses(hypotheses []*hypothesis, c cause, causes []cause) {
	for _, h := range hypotheses {
		for _, i := range a.byLostData.of(h.component) {
			if h.mayTouch(&a.residuals[i]) {
				causes[i] = max(causes[i], c)
			}
		}
		for _, i := range a.byACKs.of(h.component) {
			if h.confirmed && h.mayHitACKs(&a.residuals[i]) {
				causes[i] = max(causes[i], c)
			}
		}
	}
}

// causesFrom returns the cause of each observation's losses, for a method that gives nothing but suspects.
func (e *Evidence) causesFrom(suspects []Suspect) []cause {
	// Those methods name whole components, whose names are always written the same way.
	names := map[string]bool{}
	for _, suspect := range suspects {
		names[suspect.Component.String()] = true
	}
	isSuspect := map[componentID]bool{}
	crosses := func(c componentID) bool {
		is, isKnown := isSuspect[c]
		if !isKnown {
			is = names[e.component(c).String()]
			isSuspect[c] = is
		}
		return is
	}

	causes := make([]cause, len(e.observations))
	for i := range e.observations {
		o := &e.observations[i]
		if o.maxLost > 0 && slices.ContainsFunc(slices.Concat(o.components, o.ackComponents), crosses) {
			causes[i] = suspectCause
		}
	}
	return causes
}

// basis sums up the evidence, given the cause of each observation's losses.
func (e *Evidence) basis(b *background, packetsOn []float64, causes []cause) Basis {
	basis := Basis{Directions: len(packetsOn), Background: b.measured(), Paths: e.countPaths()}
	for d, packets := range packetsOn {
		if packets >= MinPacketsToJudge {
			continue
		}
		basis.UnjudgedCount++
		if len(basis.Unjudged) < maxUnjudgedListed {
			basis.Unjudged = append(basis.Unjudged, e.component(e.directions[d]))
		}
	}

	losses := &basis.Losses
	totals := [...]*float64{
		unknownCause:     &losses.Background,
		congestionCause:  &losses.Congestion,
		endedCause:       &losses.Ended,
		unconfirmedCause: &losses.Unconfirmed,
		suspectCause:     &losses.Suspects,
	}
	for i := range e.observations {
		o := &e.observations[i]
		if o.isTCP {
			basis.Packets += float64(o.sent)
		} else {
			basis.Probes += float64(o.sent)
		}
		if causes[i] == unknownCause {
			losses.Congestion += float64(o.maxLost - o.minLost)
			losses.Background += float64(o.minLost)
		} else {
			*totals[causes[i]] += float64(o.maxLost)
		}
	}

	losses.Unplaced, basis.WorstUnplaced = e.unplaced(b, causes)
	losses.Background -= losses.Unplaced
	return basis
}

func (e *Evidence) countPaths() int {
	keys := make([]uint64, len(e.observations))
	for i := range e.observations {
		keys[i] = e.observations[i].pathKey()
	}
	slices.Sort(keys)
	return len(slices.Compact(keys))
}

// pathKey returns a hash of an observation's path from its source to its destination.
func (o *observation) pathKey() uint64 {
	const multiplier = 0x9e3779b97f4a7c15
	key := uint64(0)
	for _, d := range o.directions[:len(o.directions)-int(o.directionsBack)] {
		key = (key^key>>29)*multiplier + uint64(d) + 1
	}
	return key
}

// unplaced sums the losses without a cause on the paths that have far more of them than the background explains. It
// also returns the path that has the most.
func (e *Evidence) unplaced(b *background, causes []cause) (lost float64, worst *LossyPath) {
	// With very many paths, some have a few losses by chance. So the evidence needed grows with their number.
	const minSurpriseOfOnePath = 4

	type pathTotal struct {
		first      *observation
		sent, lost float64
	}
	var totals []*pathTotal
	byPath := map[uint64]*pathTotal{}
	for i := range e.observations {
		if o := &e.observations[i]; o.minLost > 0 && causes[i] == unknownCause && byPath[o.pathKey()] == nil {
			totals = append(totals, &pathTotal{first: o})
			byPath[o.pathKey()] = totals[len(totals)-1]
		}
	}
	for i := 0; i < len(e.observations) && len(totals) > 0; i++ {
		o := &e.observations[i]
		if total := byPath[o.pathKey()]; total != nil && causes[i] == unknownCause {
			total.sent += float64(o.sent)
			total.lost += float64(o.minLost)
		}
	}

	for _, total := range totals {
		sent := max(total.sent, total.lost)
		expected := sent * toRate(tcpBackground+b.allowance(len(total.first.directions)))
		if surprise(total.lost, expected) < minSurpriseOfOnePath+math.Log(float64(len(totals))) {
			continue
		}
		lost += total.lost
		if worst == nil || total.lost > worst.Lost {
			hosts := total.first.hostPair
			worst = &LossyPath{Src: e.names[hosts.src], Dst: e.names[hosts.dst], Sent: sent, Lost: total.lost}
		}
	}
	return lost, worst
}
