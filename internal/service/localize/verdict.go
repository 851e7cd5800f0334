package localize

import (
	"cmp"
	"slices"
)

// Verdict names the episodes that have not ended.
func (a *Analysis) Verdict() Verdict {
	v := Verdict{Method: Default, Suspects: []Suspect{}, Unconfirmed: []Suspect{}}
	for _, episodes := range a.ongoingByComponent() {
		if suspect := a.describe(episodes); slices.ContainsFunc(episodes, func(e *episode) bool { return e.confirmed }) {
			v.Suspects = append(v.Suspects, suspect)
		} else {
			v.Unconfirmed = append(v.Unconfirmed, suspect)
		}
	}
	for _, suspects := range [][]Suspect{v.Suspects, v.Unconfirmed} {
		slices.SortStableFunc(suspects, func(x, y Suspect) int { return cmp.Compare(y.Evidence, x.Evidence) })
	}
	return v
}

// whole is the link of a part that is one way along it, or else the part.
func (a *Analysis) whole(p part) part {
	if a.keys[p].kind == oneWayLink {
		return a.wholeLinkOf(a.keys[p])
	}
	return p
}

// ongoingByComponent puts together the episodes of a part whose loss has grown, or whose directions differ.
func (a *Analysis) ongoingByComponent() (groups [][]*episode) {
	indexOf := map[part]int{}
	for _, e := range a.episodes {
		if e.to != ongoing {
			continue
		}
		if _, known := indexOf[a.whole(e.part)]; !known {
			indexOf[a.whole(e.part)], groups = len(groups), append(groups, nil)
		}
		i := indexOf[a.whole(e.part)]
		groups[i] = append(groups[i], e)
	}
	return groups
}

func (a *Analysis) describe(episodes []*episode) Suspect {
	strongest := slices.MaxFunc(episodes, func(x, y *episode) int { return cmp.Compare(x.gain, y.gain) })
	all, evidence := *strongest, 0.0
	for _, e := range episodes {
		if all.from, evidence = max(all.from, e.from), evidence+e.gain; e.part != all.part {
			all.part = a.whole(e.part)
		}
	}
	s := Suspect{Component: a.component(all.part), Loss: a.estimate(&all, episodes), Evidence: evidence}
	for _, r := range strongest.rivals {
		if r.behind < groupMargin && a.whole(r.part) != a.whole(all.part) {
			s.Alternatives = append(s.Alternatives, a.component(r.part))
		}
	}
	return s
}

// estimate returns the loss at which a part would lose as many packets as were lost. It goes by the
// best counts that have enough: probes clear of worse faults, TCP whose ACKs are clear too, all but TCP behind worse faults, all.
func (a *Analysis) estimate(e *episode, own []*episode) float64 {
	const enough = 30
	type sample struct{ sent, others, times float64 }
	var samples [4][]sample
	var lost [4]float64
	entries := a.forward.of(e.part)
	for n, i := range entries {
		w, s := &a.weighings[i], sample{}
		if !e.strikes(w) || n > 0 && entries[n-1] == i {
			continue
		}
		s.sent, s.others = w.sent(), w.hazard
		for _, p := range a.observations[i].parts {
			for _, other := range own {
				if other.part == p && other.strikes(w) {
					s.others -= other.hazard
				}
			}
			if p == e.part {
				s.times++
			}
		}
		for grade, holds := range [...]bool{!w.isTCP && s.others < e.hazard, w.slack < e.hazard/100 && s.others < e.hazard, !w.isTCP || s.others < e.hazard, true} {
			if holds {
				samples[grade], lost[grade] = append(samples[grade], s), lost[grade]+float64(w.perhaps.lost)
			}
		}
	}
	grade := slices.IndexFunc(lost[:3], func(count float64) bool { return count >= enough })
	if grade < 0 {
		grade = 3
	}
	low, high := 0.0, 1.0
	for range 24 {
		middle, expected := (low+high)/2, 0.0
		for _, s := range samples[grade] {
			expected += s.sent * lossOf(max(0, s.others)+s.times*hazardOf(middle))
		}
		if expected <= lost[grade] {
			low = middle
		} else {
			high = middle
		}
	}
	return high
}
