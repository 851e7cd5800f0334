// Package localize names the links, switches and route entries that lose packets, from what hosts
// count on each path. It needs no topology: paths name all that they cross.
//
// Evidence holds the counts (evidence.go, atlas.go). The default method weighs them (weigh.go,
// likelihood.go), fits one component at a time (gather.go, fit.go), searches for the set that explains
// them best (analysis.go, grow.go, reconsider.go, merge.go), tells faults from congestion (confirm.go) and asks for
// probes (leads.go, survey.go, probes.go). paper.go and votes.go are the methods that it is compared with.
package localize

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"volur/internal/input"
)

// Suspect is a component that is held to lose packets.
type Suspect struct {
	Component
	// Loss is the share that it loses.
	Loss float64 `json:"loss"`
	// Evidence is the method's own measure: the natural logarithm of a likelihood ratio, the drops explained, or votes.
	Evidence float64 `json:"evidence"`
	// Alternatives explain the counts about as well. With them the suspect is a group, of which one is at fault.
	Alternatives []Component `json:"alternatives,omitempty"`
}

func (s Suspect) String() string {
	text := fmt.Sprintf("%v: %.3g%% loss", s.Component, 100*s.Loss)
	for _, c := range s.Alternatives {
		text += ", or " + c.String()
	}
	return text
}

// Group is the suspect's component and then its alternatives.
func (s Suspect) Group() []Component { return append([]Component{s.Component}, s.Alternatives...) }

// Verdict is what a method finds.
type Verdict struct {
	Method Method `json:"method"`
	// Suspects has the strongest evidence first.
	Suspects []Suspect `json:"suspects"`
	// Unconfirmed is where TCP loses packets and probes have not: congestion, or a fault that is yet to be shown.
	Unconfirmed []Suspect `json:"unconfirmed"`
}

// Summary is the same for two verdicts that have the same groups.
func (v Verdict) Summary() string {
	groups := make([]string, len(v.Suspects))
	for i, s := range v.Suspects {
		groups[i] = fmt.Sprint(s.Group())
	}
	slices.Sort(groups)
	return strings.Join(groups, " ")
}

// Method is a way to localise.
type Method string

// The methods.
const (
	// Default weighs TCP's losses and the probes by likelihood.
	Default Method = "default"
	// Passive is the same without probes.
	Passive Method = "passive"
	// Paper is the greedy coordinate descent of the Volur paper.
	Paper Method = "paper"
	// Votes is that of 007 (Arzani et al., NSDI 2018).
	Votes Method = "votes"
)

// Methods lists them.
var Methods = []Method{Default, Passive, Paper, Votes}

// ParseMethod reads a Method.
func ParseMethod(text string) (Method, error) { return input.OneOf("method", text, Methods...) }

// Options are the settings of a localisation. The zero value is fine.
type Options struct {
	// Method is Default unless given.
	Method Method
	// Threshold is the least loss that Paper names, 0.5% unless given, and the least share of all votes that Votes names, 3%.
	Threshold float64
	// Window leaves out the counts that are that much older than the newest, unless it is zero.
	Window time.Duration
}

// CheckOptions refuses those that make no sense.
func CheckOptions(o Options) error {
	if o.Method != "" && !slices.Contains(Methods, o.Method) {
		return input.Errorf("unknown method %q: choose from %v", o.Method, Methods)
	} else if o.Threshold != 0 && o.Method != Paper && o.Method != Votes {
		return input.Errorf("only the methods %s and %s have a threshold: choose one of them", Paper, Votes)
	}
	return nil
}

// Localize applies a method to some counts. Default wants a suspect confirmed by probes if the counts have any.
func Localize(counts []Count, options Options) Verdict {
	e, method := NewEvidence(), cmp.Or(options.Method, Default)
	probed := method == Default && slices.ContainsFunc(counts, func(c Count) bool { return c.Source != TCP })
	e.observations = make([]observation, 0, len(counts))
	oldest := math.Inf(-1)
	if options.Window > 0 && len(counts) > 0 {
		oldest = slices.MaxFunc(counts, func(a, b Count) int { return cmp.Compare(a.Time, b.Time) }).Time - options.Window.Seconds()
	}
	for _, count := range counts {
		if count.Time >= oldest && (probed || count.Source == TCP) {
			e.Add(count)
		}
	}
	v := Verdict{Method: method, Suspects: []Suspect{}, Unconfirmed: []Suspect{}}
	switch method {
	case Paper:
		v.Suspects = e.descend(cmp.Or(options.Threshold, defaultLossThreshold))
	case Votes:
		v.Suspects = e.vote(cmp.Or(options.Threshold, defaultVoteShare))
	default:
		v = e.Analyse(probed).Verdict()
		v.Method = method
	}
	return v
}
