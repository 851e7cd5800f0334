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
	// Component is what is suspected.
	Component
	// Loss is the share of packets that the component loses, from 0 to 1.
	Loss float64 `json:"loss"`
	// Evidence is the method's own measure: the natural logarithm of a likelihood ratio, the number of drops
	// explained, or votes.
	Evidence float64 `json:"evidence"`
	// Alternatives are other components that explain the counts about as well. If there are any, the fault is on
	// Component or on one of them.
	Alternatives []Component `json:"alternatives,omitempty"`

	// The remaining fields are set for a suspect that loses only some packets. Loss is then the loss of those.

	// Sizes gives the loss by the size of packets, in ascending order of size.
	Sizes []SizeBand `json:"sizes,omitempty"`
	// Pairs lists the only pairs of hosts whose packets were seen to be lost.
	Pairs []HostPair `json:"pairs,omitempty"`
	// IPVersion is 4 or 6 if the other version is spared.
	IPVersion int `json:"ip_version,omitempty"`
	// SparesProbes says that TCP's packets are lost and probes are not, as under a rule for one port.
	SparesProbes bool `json:"spares_probes,omitempty"`
}

// SizeBand is a range of packet sizes that a suspect loses at about the same rate.
type SizeBand struct {
	// MinBytes and MaxBytes are the lengths of the smallest and the largest IP packet that were tried in the range.
	MinBytes int `json:"min_bytes"`
	MaxBytes int `json:"max_bytes"`
	// Probes is how many were sent in the range, and Loss the share of them that were lost.
	Probes float64 `json:"probes"`
	Loss   float64 `json:"loss"`
}

// HostPair is a sending and a receiving host.
type HostPair struct {
	Src string `json:"src"`
	Dst string `json:"dst"`
}

// String describes the suspect and its alternatives, like "link agg1 core1: 5% loss".
func (s Suspect) String() string { return internalSuspect(s).String() }

// Group returns the suspect's component, followed by its alternatives.
func (s Suspect) Group() []Component { return append([]Component{s.Component}, s.Alternatives...) }

// Component is a link, a switch, a route entry or a host: something that can lose packets.
type Component struct {
	// Kind says which it is. A suspect may be of the kind "host", which is the host's own network stack.
	Kind FaultKind `json:"kind"`
	// Nodes names the component. For a link, it is the two ends; "s2#1" as the second end picks one of several
	// parallel links. For a switch or a host, it is its name. For a route entry, it is the switch and where the
	// entry leads, which is the ToR of a rack or one of the switch's own hosts.
	Nodes []string `json:"nodes"`
	// OneWay says that a link loses packets only from its first end to its second.
	OneWay bool `json:"one_way,omitempty"`
}

// String names the component as `volur fault add` takes it, like "link agg1 core1".
// If OneWay is set, " (one way)" follows.
func (c Component) String() string { return internalComponent(c).String() }

// Is reports whether c and other are the same component. A link's ends may be in either order,
// unless c is one way.
func (c Component) Is(other Component) bool { return internalComponent(c).Is(internalComponent(other)) }
