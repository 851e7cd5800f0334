package localize

import (
	"cmp"
	"math"
	"slices"
	"time"

	"volur/internal/input"
)

// Method is an algorithm that finds faults from counts.
type Method string

// The methods.
const (
	// Default finds the faults that make TCP's losses and the probes' losses most likely.
	Default Method = "default"
	// Passive is the default method without probes.
	Passive Method = "passive"
	// Paper is the greedy coordinate descent of the Volur paper.
	Paper Method = "paper"
	// Votes is the voting scheme of 007 (Arzani et al., NSDI 2018).
	Votes Method = "votes"
)

// Methods lists every Method.
var Methods = []Method{Default, Passive, Paper, Votes}

// ParseMethod reads the name of a Method, in any letter case.
func ParseMethod(text string) (Method, error) { return input.OneOf("method", text, Methods...) }

// Options are the settings of Localize. The zero value selects the defaults.
type Options struct {
	// Method is the algorithm to use. Empty means Default.
	Method Method
	// Threshold is a fraction, and applies to two methods only. Paper names the components whose loss rate is above
	// it, by default 0.5%. Votes names the links that hold at least this share of all votes, by default 3%.
	Threshold float64
	// Window leaves out the counts that are more than this much older than the newest count. Zero keeps them all.
	Window time.Duration
}

// CheckOptions returns an error for an unknown method, or for a threshold that the method has no use for.
func CheckOptions(o Options) error {
	if o.Method != "" && !slices.Contains(Methods, o.Method) {
		return input.Errorf("unknown method %q: choose from %v", o.Method, Methods)
	}
	if o.Threshold != 0 && o.Method != Paper && o.Method != Votes {
		return input.Errorf("only the methods %s and %s have a threshold: choose one of them", Paper, Votes)
	}
	return nil
}

// Localize finds the faults that explain some counts. Only the default method uses the counts of probes. If there are
// any, it names a suspect only when the probes confirm it.
func Localize(counts []Count, options Options) Verdict {
	return NewEvidence().Localize(counts, options)
}

// Localize is like the function of that name, for an Evidence without counts. That may know the topology.
func (e *Evidence) Localize(counts []Count, options Options) Verdict {
	method := cmp.Or(options.Method, Default)
	withProbes := method == Default && slices.ContainsFunc(counts, func(c Count) bool { return c.Source != TCP })
	oldest := windowStart(counts, options.Window)

	e.addAll(counts, func(c *Count) bool { return c.Time >= oldest && (withProbes || c.Source == TCP) })

	verdict := Verdict{Unconfirmed: []Suspect{}}
	switch method {
	case Paper:
		verdict.Suspects = e.coordinateDescent(cmp.Or(options.Threshold, defaultLossThreshold))
	case Votes:
		verdict.Suspects = e.vote(cmp.Or(options.Threshold, defaultVoteShare))
	default:
		verdict = e.Analyse(withProbes).Verdict()
	}
	if method == Paper || method == Votes {
		background, packetsOn := e.learnBackground()
		verdict.Basis = e.basis(&background, packetsOn, e.causesFrom(verdict.Suspects))
	}
	verdict.Method = method
	return verdict
}

// windowStart returns when a window begins that ends at the newest count. A window of zero has no beginning.
func windowStart(counts []Count, window time.Duration) float64 {
	if window <= 0 || len(counts) == 0 {
		return math.Inf(-1)
	}
	newest := slices.MaxFunc(counts, func(a, b Count) int { return cmp.Compare(a.Time, b.Time) })
	return newest.Time - window.Seconds()
}
