package results

import (
	"math"
	"slices"

	"volur/service/localize"
	"volur/switchd/control"
)

// Score compares the suspects that a method named with the faults that were injected.
type Score struct {
	// Suspects counts the components that the method named. All that show one partition count as one, and
	// those that a fault tolerates are left out.
	Suspects int
	// Faults counts the components and partitions that lost packets silently at the end of the duration.
	Faults int
	// Correct counts the suspects that are exactly a faulty component. A fault that is only among a suspect's
	// alternatives does not count. It also counts the partitions that a suspect shows.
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
	score := Score{Faults: len(faulty)}
	for _, component := range faulty {
		if isSuspected(component, verdict.Suspects) {
			score.Correct++
		}
	}

	lasting := r.lastingFaults()
	for _, suspect := range verdict.Suspects {
		isExplained := slices.ContainsFunc(lasting, func(f Fault) bool { return f.explains(suspect) })
		if !isExplained || slices.ContainsFunc(faulty, suspect.Is) {
			score.Suspects++
		}
	}
	for _, fault := range lasting {
		if !fault.cutsPairs() {
			continue
		}
		score.Faults++
		if slices.ContainsFunc(verdict.Suspects, fault.explains) {
			score.Suspects++
			score.Correct++
		}
	}
	return score
}

// cutsPairs reports whether the fault is a partition that the localiser should find. One that flaps may be lifted
// at the time of the verdict.
func (f Fault) cutsPairs() bool { return len(f.Sides) == 2 && control.IsLossy(f.Fault) && f.Flap == 0 }

// explains reports whether a suspect is a fair account of a partition, a delay or a lower rate.
func (f Fault) explains(s localize.Suspect) bool {
	if len(f.Sides) == 2 && len(s.Pairs) > 0 {
		return slices.ContainsFunc(s.Pairs, f.separates)
	}
	isSuspect := func(c localize.Component) bool { return s.Is(c) || leadsTo(s.Component, c) }
	return slices.ContainsFunc(f.Tolerated, isSuspect)
}

// separates reports whether a pair's hosts are on different sides. A one-way cut takes the ACKs of the other way too.
func (f Fault) separates(pair localize.Pair) bool {
	crosses := func(from, to []string) bool { return slices.Contains(from, pair.Src) && slices.Contains(to, pair.Dst) }
	return crosses(f.Sides[0], f.Sides[1]) || crosses(f.Sides[1], f.Sides[0])
}

// leadsTo reports whether a component is a route entry for a host or a switch.
func leadsTo(route, node localize.Component) bool {
	return route.Kind == localize.Route && len(route.Nodes) == 2 && slices.Equal(route.Nodes[1:], node.Nodes)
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

// lastingFaults returns the faults that last to the end of the duration.
func (r *Run) lastingFaults() []Fault {
	endsEarly := func(f Fault) bool { return f.For != 0 && f.At+f.For.Seconds() < r.Seconds }
	return slices.DeleteFunc(slices.Clone(r.Faults), endsEarly)
}

// faultyComponents returns the components that have a silent fault at the end of the duration, each once.
func (r *Run) faultyComponents() (faulty []localize.Component) {
	for _, fault := range r.lastingFaults() {
		for _, component := range fault.Silent {
			if !slices.ContainsFunc(faulty, component.Is) {
				faulty = append(faulty, component)
			}
		}
	}
	return faulty
}

func isSuspected(component localize.Component, suspects []localize.Suspect) bool {
	return slices.ContainsFunc(suspects, func(s localize.Suspect) bool { return s.Is(component) })
}

// notificationDelays returns, for each component with a silent fault and each partition, the seconds until the hosts
// received a verdict that names it. The delay is infinite if they never did.
func (r *Run) notificationDelays() (delays []float64) {
	for _, fault := range r.Faults {
		for _, component := range fault.Silent {
			names := func(s localize.Suspect) bool { return s.Is(component) }
			delays = append(delays, r.notificationDelay(names, fault.At))
		}
		if fault.cutsPairs() {
			delays = append(delays, r.notificationDelay(fault.explains, fault.At))
		}
	}
	return delays
}

func (r *Run) notificationDelay(isRight func(localize.Suspect) bool, since float64) float64 {
	for _, notice := range r.Notices {
		if notice.At >= since && slices.ContainsFunc(notice.Suspects, isRight) {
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
			if isNew && !r.faultHasBegun(suspect, notice.At) {
				count++
			}
		}
		previous = notice.Suspects
	}
	return count
}

// faultHasBegun reports whether a fault that accounts for a suspect or one of its alternatives had begun by a time.
func (r *Run) faultHasBegun(suspect localize.Suspect, by float64) bool {
	for _, fault := range r.Faults {
		for _, component := range suspect.Group() {
			isFaulty := slices.ContainsFunc(fault.Silent, func(c localize.Component) bool { return c.Is(component) })
			alternative := localize.Suspect{Component: component, Pairs: suspect.Pairs}
			if fault.At <= by && (isFaulty || fault.explains(alternative)) {
				return true
			}
		}
	}
	return false
}
