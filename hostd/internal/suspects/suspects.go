// Package suspects follows the service's verdicts, and says which components the hosts should avoid.
package suspects

import (
	"slices"

	"volur/service/localize"
	"volur/topo/predict"
)

// A List is the suspects of one verdict. It is never changed in place.
type List []localize.Suspect

// Risk sums the loss rates of the suspects that lie on the path from src to dst, or on the reverse path.
// Pass a nil reverse path to judge one direction only.
func (l List) Risk(src, dst string, path, reverse predict.Path) float64 {
	risk := 0.0
	for _, suspect := range l {
		isCrossed := func(component localize.Component) bool {
			if suspect.Hits(src, dst) && localize.IsOn(component, src, dst, path) {
				return true
			}
			return reverse != nil && suspect.Hits(dst, src) && localize.IsOn(component, dst, src, reverse)
		}
		if isCrossed(suspect.Component) || slices.ContainsFunc(suspect.Alternatives, isCrossed) {
			risk += suspect.Loss
		}
	}
	return risk
}

// Avoided is the suspects that connections should keep off.
type Avoided struct {
	// Suspects are those of the latest verdict, or none while avoidance is turned off.
	Suspects List
	// Serial grows whenever Suspects changes, so that a reader can tell when its own results are stale.
	Serial uint64
}
