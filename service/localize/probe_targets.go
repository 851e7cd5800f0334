package localize

import (
	"cmp"
	"slices"
)

const (
	// A lead wants enough probes in a round to give so many nats, within these bounds.
	natsWanted               = 8
	fewestProbes, mostProbes = 12, 320
	// A suspect that only needs watching wants enough to lose so many.
	lossesWatched         = 2.5
	mostHints, mostRivals = 10, 4
)

// A lead is a part that probes should cross.
type lead struct {
	part part
	// hazard is what it may have.
	hazard float64
	// isSettled says that it needs only watching, to see it heal.
	isSettled bool
	// apart is what the probes should keep off, to tell it from the part. For a rival they must.
	apart   []part
	isRival bool
	isHint  bool

	paths  []plannedPath
	probes float64
}

// wanted returns how many probes a lead could use, on paths that have some hazard besides.
func (l *lead) wanted(shadow float64) float64 {
	probes := natsWanted / divergence(shadow+l.hazard, shadow+l.hazard/10)
	if l.isSettled {
		probes = lossesWatched / lossOf(l.hazard)
	}
	return min(mostProbes, max(fewestProbes, probes))
}

// leads returns what is suspected, its rivals, and hints too thin to be suspected yet.
func (a *Analysis) leads() (leads []lead) {
	for _, e := range a.episodes {
		// Only probes may show that a fault has healed. TCP looks healthy for as long as it waits to retransmit.
		if e.to != ongoing && e.confirmed && !e.selective && a.probedSince(e.part, e.to+1) < fewestProbes {
			leads = append(leads, lead{part: e.part, hazard: e.hazard, isSettled: true})
		}
		if e.to != ongoing || e.selective {
			continue
		}
		own := lead{part: e.part, hazard: e.hazard, isSettled: e.confirmed}
		for _, r := range e.rivals[:min(len(e.rivals), mostRivals)] {
			own.apart = append(own.apart, r.part)
			own.isSettled = own.isSettled && a.areAlike(r.part, e.part)
			leads = append(leads, lead{part: r.part, hazard: e.hazard, apart: []part{e.part}, isRival: true})
		}
		if !own.isSettled || a.probedSince(e.part, a.present-1) < 2*own.wanted(0) {
			leads = append(leads, own)
		}
	}
	return append(leads, a.hints()...)
}

// probedSince counts the probes that have crossed a part from a slot on.
func (a *Analysis) probedSince(p part, slot int32) (probes float64) {
	for w := range a.crossings(p) {
		if !w.isTCP && w.slot >= slot {
			probes += w.sent()
		}
	}
	return probes
}

// areAlike reports whether two parts are a route entry and the one link that it leads over, which probes seldom tell apart.
func (a *Analysis) areAlike(x, y part) bool {
	kinds := []partKind{a.keys[x].kind, a.keys[y].kind}
	return slices.Contains(kinds, routeEntry) && slices.Contains(kinds, oneWayLink) && a.keys[x].a == a.keys[y].a && a.keys[x].b == a.keys[y].b
}

// hints returns the parts that best explain the losses that are left, the best first.
func (a *Analysis) hints() (hints []lead) {
	var best []episode
	for _, p := range a.hopeful {
		if a.keys[p].kind != oneWayLink && float64(a.alone[p])+a.prior(p) > leastHope && a.hope(p) > leastHope {
			if e := a.fitRoughly(p, a.gather(p), false, true); e.gain > leastHope {
				best = append(best, e)
			}
		}
	}
	slices.SortStableFunc(best, func(x, y episode) int { return cmp.Compare(y.score, x.score) })
	for _, e := range best[:min(len(best), mostHints)] {
		// A few losses overstate the rate that they suggest.
		hints = append(hints, lead{part: e.part, hazard: e.hazard / 2, isHint: true})
	}
	return hints
}

// controlFor returns probes for the suspect that overshadows a hint, by paths without the hint. If
// most of a suspect's probes crossed the hint, it would take the hint's loss for its own.
func (a *Analysis) controlFor(hint *lead) (control lead, isNeeded bool) {
	for _, e := range a.episodes {
		if e.to == ongoing && e.part != hint.part && e.hazard > control.hazard && slices.Contains(hint.paths[0].parts, e.part) {
			control = lead{part: e.part, hazard: e.hazard, apart: []part{hint.part}, isRival: true}
		}
	}
	return control, control.isRival && a.probedSince(control.part, 0) < 3*(a.probedSince(hint.part, 0)+hint.probes)
}

// holdBackFaint gives few probes to leads that are faint beside a suspect. They take the most,
// and may be that suspect's own losses, which connections that moved have blamed on other paths.
func (a *Analysis) holdBackFaint(leads []lead) {
	const faint = 0.01
	strongest := 0.0
	for _, e := range a.episodes {
		if e.to == ongoing && e.confirmed {
			strongest = max(strongest, lossOf(e.hazard))
		}
	}
	for i := range leads {
		if l := &leads[i]; !l.isSettled && l.hazard < faint*strongest {
			l.probes = min(l.probes, fewestProbes)
		}
	}
}

// share cuts the leads that want the most, until all fit in a budget.
func share(leads []lead, budget float64) {
	slices.SortStableFunc(leads, func(x, y lead) int { return cmp.Compare(x.probes, y.probes) })
	for i := range leads {
		leads[i].probes = min(leads[i].probes, budget/float64(len(leads)-i))
		budget -= leads[i].probes
	}
}
