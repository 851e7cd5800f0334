package localize

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"volur/internal/input/units"
)

// Suspect is a component that the localiser holds to lose packets.
type Suspect struct {
	Component
	// Loss is the estimated loss rate, from 0 to 1.
	Loss float64 `json:"loss"`
	// Evidence is how strongly the counts point to the component, in the method's own unit. It is the natural logarithm
	// of a likelihood ratio for "default" and "passive", the drops explained for "paper", and the votes for "votes".
	Evidence float64 `json:"evidence"`
	// Alternatives lists other components that explain the counts about as well. The fault is on the suspect's own
	// component or on one of these.
	Alternatives []Component `json:"alternatives,omitempty"`

	// The remaining fields are set for a suspect that loses only some packets. Loss is then the loss of those.

	// Sizes gives the loss by the size of packets, in ascending order of size.
	Sizes []SizeBand `json:"sizes,omitempty"`
	// Pairs lists the only pairs of hosts whose packets were seen to be lost.
	Pairs []Pair `json:"pairs,omitempty"`
	// IPVersion is 4 or 6 if the other version is spared.
	IPVersion int `json:"ip_version,omitempty"`
	// SparesProbes says that TCP's packets are lost and probes are not, as under a rule for one port.
	SparesProbes bool `json:"spares_probes,omitempty"`
}

// Pair is a sending and a receiving host.
type Pair struct {
	Src string `json:"src"`
	Dst string `json:"dst"`
}

// Hits reports whether the suspect loses packets that go from one host to another, if they cross it.
func (s Suspect) Hits(src, dst string) bool {
	return len(s.Pairs) == 0 || slices.Contains(s.Pairs, Pair{Src: src, Dst: dst})
}

// String describes the suspect, such as "link agg1 core1: 5% loss, or switch core1".
func (s Suspect) String() string {
	text := fmt.Sprintf("%v: %s loss", s.Component, units.RoughPercent(s.Loss))
	if scope := s.Scope(); scope != "" {
		text += " (" + scope + ")"
	}
	for _, c := range s.Alternatives {
		text += ", or " + c.String()
	}
	return text
}

// Scope says which packets the suspect loses, such as "only in IPv6". It is empty if the suspect loses all alike.
func (s Suspect) Scope() string {
	const maxPairsListed = 8

	var phrases []string
	if len(s.Pairs) > 0 {
		var pairs []string
		for _, pair := range s.Pairs[:min(len(s.Pairs), maxPairsListed)] {
			pairs = append(pairs, "from "+pair.Src+" to "+pair.Dst)
		}
		if more := len(s.Pairs) - len(pairs); more > 0 {
			pairs = append(pairs, fmt.Sprintf("between %d more pairs", more))
		}
		phrases = append(phrases, "only "+strings.Join(pairs, " and "))
	}
	if s.IPVersion != 0 {
		phrases = append(phrases, fmt.Sprintf("only in IPv%d", s.IPVersion))
	}
	if s.SparesProbes {
		phrases = append(phrases, "in TCP but not in probes")
	}
	for _, band := range s.Sizes {
		sizes := fmt.Sprint(band.MinBytes)
		if band.MaxBytes > band.MinBytes {
			sizes += fmt.Sprint("-", band.MaxBytes)
		}
		phrases = append(phrases, fmt.Sprintf("%s at %s bytes", units.RoughPercent(band.Loss), sizes))
	}
	return strings.Join(phrases, ", ")
}

// Group returns the suspect's component followed by its alternatives.
func (s Suspect) Group() []Component { return append([]Component{s.Component}, s.Alternatives...) }

// Delay is a link that takes longer than the topology says, although it has no queue.
type Delay struct {
	Component
	// Added is by how much, in real time.
	Added time.Duration `json:"added_ns"`
	// Alternatives lists the link directions that the probes could not tell from it.
	Alternatives []Component `json:"alternatives,omitempty"`
}

// Verdict is the suspects that a method finds at one moment.
type Verdict struct {
	// Method is the method that found them.
	Method Method `json:"method"`
	// Suspects is sorted with the strongest evidence first.
	Suspects []Suspect `json:"suspects"`
	// Unconfirmed lists the components that lose packets, where it is not known yet whether a fault is the cause.
	Unconfirmed []Suspect `json:"unconfirmed"`
	// Congested lists the link directions whose queues have dropped packets, the highest loss first.
	Congested []Congestion `json:"congested,omitempty"`
	// Delayed lists the links that have become slower, the worst first. Only a probe sweep finds them.
	Delayed []Delay `json:"delayed,omitempty"`
	// Basis says what the verdict rests on.
	Basis Basis `json:"basis,omitzero"`
}

// Summary lists the suspects with their alternatives and pairs, but without any numbers. Two verdicts that name the
// same components have the same summary.
func (v Verdict) Summary() string {
	groups := make([]string, len(v.Suspects))
	for i, s := range v.Suspects {
		groups[i] = fmt.Sprint(s.Group())
		if len(s.Pairs) > 0 {
			groups[i] += fmt.Sprint(s.Pairs)
		}
	}
	slices.Sort(groups)
	return strings.Join(groups, " ")
}

// Verdict returns the faults that have not ended.
func (a *Analysis) Verdict() Verdict {
	v := Verdict{Method: Default, Suspects: []Suspect{}, Unconfirmed: []Suspect{}}
	causes := make([]cause, len(a.observations))
	for _, h := range a.hypotheses {
		if h.confirmed && !h.isOngoing() {
			a.markCauses([]*hypothesis{h}, endedCause, causes)
		}
	}

	var unconfirmed [][]*hypothesis
	for _, hypotheses := range a.ongoingByComponent() {
		if slices.ContainsFunc(hypotheses, func(h *hypothesis) bool { return h.confirmed }) {
			v.Suspects = append(v.Suspects, a.suspectOf(hypotheses))
			a.markCauses(hypotheses, suspectCause, causes)
			continue
		}
		if a.withProbes {
			hypotheses = slices.DeleteFunc(hypotheses, a.isCongestion)
		}
		unconfirmed = append(unconfirmed, hypotheses)
		a.markCauses(hypotheses, unconfirmedCause, causes)
	}

	// The queues are found without the unconfirmed losses, but may turn out to explain some of them.
	var queues []directionID
	if a.withProbes {
		v.Congested, queues = a.findCongestion(causes)
	}
	isBehindQueues := func(h *hypothesis) bool { return a.isBehind(queues, h) }
	for _, hypotheses := range unconfirmed {
		if left := slices.DeleteFunc(hypotheses, isBehindQueues); len(left) > 0 {
			v.Unconfirmed = append(v.Unconfirmed, a.suspectOf(left))
		}
	}
	if len(v.Unconfirmed) == 0 {
		for i := range causes {
			if causes[i] == unconfirmedCause {
				causes[i] = congestionCause
			}
		}
	}
	v.Basis = a.basis(&a.background, a.packetsOn, causes)

	strongestFirst := func(x, y Suspect) int { return cmp.Compare(y.Evidence, x.Evidence) }
	slices.SortStableFunc(v.Suspects, strongestFirst)
	slices.SortStableFunc(v.Unconfirmed, strongestFirst)
	return v
}

// undirected returns the whole link for a link direction, and any other component as it is.
func (a *Analysis) undirected(c componentID) componentID {
	if a.keys[c].class == linkDirection {
		return a.wholeLinkOf(a.keys[c])
	}
	return c
}

// ongoingByComponent groups the ongoing hypotheses by component. A component has several if its loss has grown, or if
// it is a link whose two directions differ.
func (a *Analysis) ongoingByComponent() (groups [][]*hypothesis) {
	groupOf := map[componentID]int{}
	for _, h := range a.hypotheses {
		if !h.isOngoing() {
			continue
		}
		c := a.undirected(h.component)
		i, known := groupOf[c]
		if !known {
			i = len(groups)
			groupOf[c] = i
			groups = append(groups, nil)
		}
		groups[i] = append(groups[i], h)
	}
	return groups
}

// suspectOf combines the hypotheses on one component into a suspect.
func (a *Analysis) suspectOf(hypotheses []*hypothesis) Suspect {
	strongest := slices.MaxFunc(hypotheses, func(x, y *hypothesis) int { return cmp.Compare(x.gain, y.gain) })

	// The combined fault covers the slots in which all the hypotheses apply. If they are on different directions of a
	// link, it is on the whole link.
	combined := *strongest
	evidence := 0.0
	for _, h := range hypotheses {
		combined.firstSlot = max(combined.firstSlot, h.firstSlot)
		if h.component != combined.component {
			combined.component = a.undirected(h.component)
		}
		evidence += h.gain
	}

	suspect := Suspect{
		Component: a.component(combined.component),
		Loss:      a.estimateRate(&combined, hypotheses),
		Evidence:  evidence,
	}
	a.describeScope(&suspect, strongest, hypotheses)
	for _, other := range strongest.alternatives {
		if other.scoreGap < reportMargin && a.undirected(other.component) != a.undirected(combined.component) {
			suspect.Alternatives = append(suspect.Alternatives, a.component(other.component))
		}
	}
	return suspect
}

// describeScope says in a suspect which packets its hypotheses hit. Only their pairs of hosts can be added up, and the
// strongest decides the rest.
func (a *Analysis) describeScope(suspect *Suspect, strongest *hypothesis, hypotheses []*hypothesis) {
	suspect.SparesProbes = strongest.sparesProbes
	if strongest.sparesIPv6 {
		suspect.IPVersion = 4
	} else if strongest.sparesIPv4 {
		suspect.IPVersion = 6
	}

	// Bit errors hit every size a little, so the probes decide this and not the scope.
	suspect.Sizes = a.sizeBands(strongest)
	if len(suspect.Sizes) > 0 {
		byLoss := func(x, y SizeBand) int { return cmp.Compare(x.Loss, y.Loss) }
		suspect.Loss = slices.MaxFunc(suspect.Sizes, byLoss).Loss
	}

	if slices.ContainsFunc(hypotheses, func(h *hypothesis) bool { return len(h.pairs) == 0 }) {
		return
	}
	for _, h := range hypotheses {
		for _, pair := range h.pairs {
			suspect.Pairs = append(suspect.Pairs, Pair{Src: a.names[pair.src], Dst: a.names[pair.dst]})
		}
	}
	slices.SortFunc(suspect.Pairs, func(x, y Pair) int { return compareThen(x.Src, y.Src, x.Dst, y.Dst) })
	suspect.Pairs = slices.Compact(suspect.Pairs)
}
