package testbed

import (
	"context"
	"errors"
	"io"
	"time"

	"volur/service/localize"
)

// Localize returns the components that lose packets now, judged by what the hosts have counted.
func (l *Lab) Localize(ctx context.Context, options LocalizeOptions) ([]Suspect, error) {
	settings := internalLocalizeOptions(options)
	if err := localize.CheckOptions(settings); err != nil {
		return nil, err
	}

	finding, _, err := l.lab.Localize(ctx, settings, false)
	return convertEach(finding.Suspects, publicSuspect), err
}

// Localize returns the components that lose packets, judged by recorded counts. The counts are CSV, as
// `volur localize --save` writes it. Localize needs no lab and no root.
func Localize(counts io.Reader, options LocalizeOptions) ([]Suspect, error) {
	settings := internalLocalizeOptions(options)
	recorded, readErr := localize.ReadCounts("counts", counts)
	if err := errors.Join(localize.CheckOptions(settings), readErr); err != nil {
		return nil, err
	}

	verdict := localize.Localize(recorded, settings)
	return convertEach(verdict.Suspects, publicSuspect), nil
}

// LocalizeOptions are the settings of [Localize] and [Lab.Localize]. The zero value gives the defaults.
type LocalizeOptions struct {
	// Method is the method to use. If it is "", that is "default".
	Method Method
	// Threshold is a share from 0 to 1, which only two methods take. For "paper" it is the least loss that makes a
	// suspect, by default 0.5%. For "votes" it is the least share of all votes, by default 3%.
	Threshold float64
	// Window, unless it is zero, leaves out the counts that are this much older than the newest.
	Window time.Duration
}

// Method names a method of finding faults:
//
//   - "default" weighs TCP's losses and the probes by likelihood.
//   - "passive" does the same without probes.
//   - "paper" is the greedy coordinate descent of the Volur paper.
//   - "votes" is the voting of 007 (Arzani et al., NSDI 2018).
type Method string

// Suspect is a component that the localiser holds to lose packets.
type Suspect struct {
	// Component is the link, switch or route entry that is suspected.
	Component
	// Loss is the share of packets that the component loses, from 0 to 1.
	Loss float64 `json:"loss"`
	// Evidence is the method's own measure: the natural logarithm of a likelihood ratio, the number of drops
	// explained, or votes.
	Evidence float64 `json:"evidence"`
	// Alternatives are other components that explain the counts about as well. If there are any, the fault is on
	// Component or on one of them.
	Alternatives []Component `json:"alternatives,omitempty"`
}

// String describes the suspect and its alternatives, like "link agg1 core1: 5% loss".
func (s Suspect) String() string { return internalSuspect(s).String() }

// Group returns the suspect's component, followed by its alternatives.
func (s Suspect) Group() []Component { return append([]Component{s.Component}, s.Alternatives...) }

// Component is a link, a switch or a route entry: something that can lose packets.
type Component struct {
	// Kind says which of the three it is.
	Kind FaultKind `json:"kind"`
	// Nodes names the component. For a link, it is the two ends; "s2#1" as the second end picks one of several
	// parallel links. For a switch, it is the switch. For a route entry, it is the switch and where the entry
	// leads, which is the ToR of a rack or one of the switch's own hosts.
	Nodes []string `json:"nodes"`
	// OneWay says that a link loses packets only from its first end to its second.
	OneWay bool `json:"one_way,omitempty"`
}

// String names the component as `volur fault add` takes it, like "link agg1 core1".
// If OneWay is set, " (one way)" follows.
func (c Component) String() string { return internalComponent(c).String() }

// Is reports whether c and other are the same link, switch or route entry. A link's ends may be in either order,
// unless c is one way.
func (c Component) Is(other Component) bool { return internalComponent(c).Is(internalComponent(other)) }
