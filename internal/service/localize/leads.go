package localize

import (
	"cmp"
	"slices"
)

const (
	// A lead gets enough probes in a round to lose so many, within these bounds.
	lossesWanted             = 8
	fewestProbes, mostProbes = 24, 320
	// A suspect that only needs watching gets a share of that.
	watchShare = 0.3
	// Hints get at least this share of the budget, and each counts as having at most this loss.
	hintShare, mostHintedLoss = 0.33, 0.05
	mostHints, mostRivals     = 8, 4
)

// A lead is a part that probes should cross.
type lead struct {
	part   part
	probes float64
	// apart is what the probes should keep off, to tell it from the part. If none can and must is set, none are sent.
	apart []part
	must  bool
}

func probesFor(loss float64) float64 { return min(mostProbes, max(fewestProbes, lossesWanted/loss)) }

// leads shares out a budget of probes: among what is suspected, its rivals, and hints too thin to be suspected yet.
func (a *Analysis) leads(budget int) []lead {
	var leads []lead
	for _, e := range a.episodes {
		if e.to != ongoing || e.selective {
			continue
		}
		own := lead{part: e.part, probes: probesFor(lossOf(e.hazard))}
		for _, r := range e.rivals[:min(len(e.rivals), mostRivals)] {
			own.apart = append(own.apart, r.part)
			leads = append(leads, lead{part: r.part, probes: own.probes / 2, apart: []part{e.part}, must: true})
		}
		if e.confirmed && !slices.ContainsFunc(e.rivals, func(r rival) bool { return !a.areAlike(r.part, e.part) }) {
			own.probes = max(fewestProbes/2, min(mostProbes, watchShare*lossesWanted/lossOf(e.hazard)))
		}
		leads = append(leads, own)
	}
	hints := a.hints()
	left := float64(budget) - fitInto(leads, float64(budget)-min(hintShare*float64(budget), demand(hints)))
	for i := range hints {
		hints[i].probes = min(hints[i].probes, left)
		left -= hints[i].probes
	}
	return append(leads, hints...)
}

// areAlike reports whether two parts are a route entry and the one link that it leads over, which probes seldom tell apart.
func (a *Analysis) areAlike(x, y part) bool {
	kinds := []partKind{a.keys[x].kind, a.keys[y].kind}
	return slices.Contains(kinds, routeEntry) && slices.Contains(kinds, oneWayLink) && a.keys[x].a == a.keys[y].a && a.keys[x].b == a.keys[y].b
}

func demand(leads []lead) (probes float64) {
	for _, l := range leads {
		probes += l.probes
	}
	return probes
}

// fitInto cuts all leads alike to a budget, and returns what they then take.
func fitInto(leads []lead, budget float64) float64 {
	wanted := demand(leads)
	for i := range leads {
		leads[i].probes *= min(1, budget/wanted)
	}
	return min(wanted, budget)
}

// hints returns the parts that best explain the losses that are left, the best first.
func (a *Analysis) hints() (hints []lead) {
	var best []episode
	for _, p := range a.hopeful {
		if a.keys[p].kind != oneWayLink && a.hope(p) > leastHope {
			if e := a.fit(p, true); e.gain > leastHope {
				best = append(best, e)
			}
		}
	}
	slices.SortStableFunc(best, func(x, y episode) int { return cmp.Compare(y.score, x.score) })
	for _, e := range best[:min(len(best), mostHints)] {
		hints = append(hints, lead{part: e.part, probes: probesFor(min(mostHintedLoss, lossOf(e.hazard)))})
	}
	return hints
}
