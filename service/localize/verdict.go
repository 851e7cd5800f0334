package localize

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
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
}

// String describes the suspect, such as "link agg1 core1: 5% loss, or switch core1".
func (s Suspect) String() string {
	text := fmt.Sprintf("%v: %.3g%% loss", s.Component, 100*s.Loss)
	for _, c := range s.Alternatives {
		text += ", or " + c.String()
	}
	return text
}

// Group returns the suspect's component followed by its alternatives.
func (s Suspect) Group() []Component { return append([]Component{s.Component}, s.Alternatives...) }

// Verdict is the suspects that a method finds at one moment.
type Verdict struct {
	// Method is the method that found them.
	Method Method `json:"method"`
	// Suspects is sorted with the strongest evidence first.
	Suspects []Suspect `json:"suspects"`
	// Unconfirmed lists the components where TCP loses packets but probes have not. The cause is congestion, or a fault
	// that probes have yet to show.
	Unconfirmed []Suspect `json:"unconfirmed"`
}

// Summary lists the suspects and their alternatives without any numbers. Two verdicts that name the same components
// have the same summary.
func (v Verdict) Summary() string {
	groups := make([]string, len(v.Suspects))
	for i, s := range v.Suspects {
		groups[i] = fmt.Sprint(s.Group())
	}
	slices.Sort(groups)
	return strings.Join(groups, " ")
}

// Verdict returns the faults that have not ended.
func (a *Analysis) Verdict() Verdict {
	v := Verdict{Method: Default, Suspects: []Suspect{}, Unconfirmed: []Suspect{}}
	for _, hypotheses := range a.ongoingByComponent() {
		suspect := a.suspectOf(hypotheses)
		if slices.ContainsFunc(hypotheses, func(h *hypothesis) bool { return h.confirmed }) {
			v.Suspects = append(v.Suspects, suspect)
		} else {
			v.Unconfirmed = append(v.Unconfirmed, suspect)
		}
	}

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
	for _, other := range strongest.alternatives {
		if other.scoreGap < reportMargin && a.undirected(other.component) != a.undirected(combined.component) {
			suspect.Alternatives = append(suspect.Alternatives, a.component(other.component))
		}
	}
	return suspect
}
