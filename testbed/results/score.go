package results

import (
	"math"
	"slices"

	"volur/service/localize"
)

// Truth returns the components that lose packets silently at the end of the run.
func (r *Run) Truth() (truth []localize.Component) {
	for _, f := range r.Faults {
		for _, c := range f.Silent {
			if (f.For == 0 || f.At+f.For.Seconds() >= r.Seconds) && !slices.ContainsFunc(truth, c.Is) {
				truth = append(truth, c)
			}
		}
	}
	return truth
}

// Verdict returns a method's, or nil if it was not scored.
func (r *Run) Verdict(method localize.Method) *localize.Verdict {
	if i := slices.IndexFunc(r.Verdicts, func(v localize.Verdict) bool { return v.Method == method }); i >= 0 {
		return &r.Verdicts[i]
	}
	return nil
}

// Score counts the suspects that a method names, the faults, and the suspects that are exactly a
// fault. That the fault is among a suspect's alternatives does not count.
func (r *Run) Score(method localize.Method) (named, faults, right int) {
	verdict, truth := r.Verdict(method), r.Truth()
	if verdict == nil {
		return 0, 0, 0
	}
	for _, c := range truth {
		if names(verdict.Suspects, c) {
			right++
		}
	}
	return len(verdict.Suspects), len(truth), right
}

func names(suspects []localize.Suspect, c localize.Component) bool {
	return slices.ContainsFunc(suspects, func(s localize.Suspect) bool { return s.Is(c) })
}

// notified returns the seconds from each silent fault until the hosts heard it named, or infinity if they never did.
func (r *Run) notified() (delays []float64) {
	for _, f := range r.Faults {
		for _, c := range f.Silent {
			delay := math.Inf(1)
			if i := slices.IndexFunc(r.Notices, func(n Notice) bool { return n.At >= f.At && names(n.Suspects, c) }); i >= 0 {
				delay = r.Notices[i].At - f.At
			}
			delays = append(delays, delay)
		}
	}
	return delays
}

// falseAlarms counts the times that the hosts heard of a new suspect in whose group no fault had begun.
func (r *Run) falseAlarms() (count int) {
	var before []localize.Suspect
	for _, notice := range r.Notices {
		for _, s := range notice.Suspects {
			isFault := func(f Fault) bool {
				return f.At <= notice.At && slices.ContainsFunc(f.Silent, func(c localize.Component) bool { return slices.ContainsFunc(s.Group(), c.Is) })
			}
			if !names(before, s.Component) && !slices.ContainsFunc(r.Faults, isFault) {
				count++
			}
		}
		before = notice.Suspects
	}
	return count
}
