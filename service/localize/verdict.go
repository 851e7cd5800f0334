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
			indexOf[a.whole(e.part)] = len(groups)
			groups = append(groups, nil)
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
		all.from, evidence = max(all.from, e.from), evidence+e.gain
		if e.part != all.part {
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

// A sample is packets that crossed a part so many times, and the hazard of all else on their path.
type sample struct {
	sent, lost, times, others float64
}

// estimate returns the loss of a part, whose episodes are own. It goes by the best counts that have
// enough losses: probes clear of worse faults, TCP whose ACKs are clear too, all but TCP behind worse faults, all.
func (a *Analysis) estimate(e *episode, own []*episode) float64 {
	const enough = 30
	var samples [4][]sample
	var lost [4]float64
	for _, i := range slices.Compact(slices.Clone(a.forward.of(e.part))) {
		w := &a.weighings[i]
		if !e.strikes(w) {
			continue
		}
		s := sampleOf(w, a.observations[i].parts, e.part, own)
		isClear := s.others < e.hazard
		for grade, holds := range [...]bool{isClear && !w.isTCP, isClear && w.slack < e.hazard/100, isClear || !w.isTCP, true} {
			if holds {
				samples[grade] = append(samples[grade], s)
				lost[grade] = lost[grade] + s.lost
			}
		}
	}
	grade := 0
	for grade < len(lost)-1 && lost[grade] < enough {
		grade++
	}
	return lossToExplain(lost[grade], samples[grade])
}

func sampleOf(w *weighing, crossed []part, suspect part, own []*episode) sample {
	s := sample{sent: w.sent(), lost: float64(w.perhaps.lost), others: w.hazard}
	for _, p := range crossed {
		for _, e := range own {
			if e.part == p && e.strikes(w) {
				s.others -= e.hazard
			}
		}
		if p == suspect {
			s.times++
		}
	}
	return s
}

// lossToExplain finds the loss at which the samples would lose so many packets.
func lossToExplain(lost float64, samples []sample) float64 {
	low, high := 0.0, 1.0
	for range 24 {
		middle, expected := (low+high)/2, 0.0
		for _, s := range samples {
			expected += s.sent * lossOf(max(0, s.others)+s.times*hazardOf(middle))
		}
		if expected <= lost {
			low = middle
		} else {
			high = middle
		}
	}
	return high
}
