package results

import (
	"math"
	"slices"

	"volur/service/localize"
)

// Score compares the suspects that a method named with the faults that were injected.
type Score struct {
	// Suspects counts the components that the method named.
	Suspects int
	// Faults counts the components that had a silent fault at the end of the duration.
	Faults int
	// Correct counts the suspects that are exactly a faulty component. A fault that is only among a suspect's
	// alternatives does not count.
	Correct int
}

// Verdict returns a method's verdict at the end of the duration, or nil if the method was not scored.
func (r *Run) Verdict(method localize.Method) *localize.Verdict {
	for i := range r.Verdicts {
		if r.Verdicts[i].Method == method {
			return &r.Verdicts[i]
		}
	}
	return nil
}

// Score scores a method's verdict. It returns the zero Score if the run has no verdict from that method.
func (r *Run) Score(method localize.Method) Score {
	verdict := r.Verdict(method)
	if verdict == nil {
		return Score{}
	}
	faulty := r.faultyComponents()
	score := Score{Suspects: len(verdict.Suspects), Faults: len(faulty)}
	for _, component := range faulty {
		if isSuspected(component, verdict.Suspects) {
			score.Correct++
		}
	}
	return score
}

func totalScore(runs []*Run, method localize.Method) (total Score) {
	for _, run := range runs {
		score := run.Score(method)
		total.Suspects += score.Suspects
		total.Faults += score.Faults
		total.Correct += score.Correct
	}
	return total
}

// faultyComponents returns the components that have a silent fault at the end of the duration, each once.
func (r *Run) faultyComponents() (faulty []localize.Component) {
	for _, fault := range r.Faults {
		lastsToTheEnd := fault.For == 0 || fault.At+fault.For.Seconds() >= r.Seconds
		for _, component := range fault.Silent {
			if lastsToTheEnd && !slices.ContainsFunc(faulty, component.Is) {
				faulty = append(faulty, component)
			}
		}
	}
	return faulty
}

func isSuspected(component localize.Component, suspects []localize.Suspect) bool {
	return slices.ContainsFunc(suspects, func(s localize.Suspect) bool { return s.Is(component) })
}

// notificationDelays returns, for each component with a silent fault, the seconds until the hosts received
// a verdict that names it. The delay is infinite if they never did.
func (r *Run) notificationDelays() (delays []float64) {
	for _, fault := range r.Faults {
		for _, component := range fault.Silent {
			delays = append(delays, r.notificationDelay(component, fault.At))
		}
	}
	return delays
}

func (r *Run) notificationDelay(component localize.Component, since float64) float64 {
	for _, notice := range r.Notices {
		if notice.At >= since && isSuspected(component, notice.Suspects) {
			return notice.At - since
		}
	}
	return math.Inf(1)
}

// falseAlarms counts the times that the hosts were told of a new suspect when no fault had begun on it or on
// any of its alternatives.
func (r *Run) falseAlarms() (count int) {
	var previous []localize.Suspect
	for _, notice := range r.Notices {
		for _, suspect := range notice.Suspects {
			isNew := !isSuspected(suspect.Component, previous)
			if isNew && !r.faultHasBegun(suspect.Group(), notice.At) {
				count++
			}
		}
		previous = notice.Suspects
	}
	return count
}

// faultHasBegun reports whether a silent fault had begun on any of the components by a time.
func (r *Run) faultHasBegun(components []localize.Component, by float64) bool {
	for _, fault := range r.Faults {
		for _, faulty := range fault.Silent {
			if fault.At <= by && slices.ContainsFunc(components, faulty.Is) {
				return true
			}
		}
	}
	return false
}
