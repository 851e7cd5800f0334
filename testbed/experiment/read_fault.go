package experiment

import (
	"cmp"
	"strings"
	"time"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/internal/input/yamldoc"
	"volur/switchd/control"
)

const mostFaults = 1000

// spanOf returns a parser of one value, or of two with ".." between.
func spanOf[T time.Duration | float64](parse func(string) (T, error)) func(string) (span[T], error) {
	return func(text string) (span[T], error) {
		lowText, highText, isSpan := strings.Cut(text, "..")
		if !isSpan {
			highText = lowText
		}
		low, lowErr := parse(strings.TrimSpace(lowText))
		high, highErr := parse(strings.TrimSpace(highText))
		if err := cmp.Or(lowErr, highErr); err != nil || low <= high {
			return span[T]{low, high}, err
		}
		return span[T]{}, input.Errorf("the range %q runs backwards: put the lower end first", text)
	}
}

func (s *settingsReader) readFault(n yamldoc.Node) error {
	f, places := faultSpec{place: n, count: 1}, 0
	var blackHole bool
	on := func(kind control.FaultKind) func(yamldoc.Node) error {
		return func(nodes yamldoc.Node) error {
			f.Kind, places = kind, places+1
			return yamldoc.Strings(&f.Nodes)(nodes)
		}
	}
	err := n.Fields(yamldoc.Fields{
		"link": on(control.OnLink), "switch": on(control.OnSwitch), "route": on(control.OnRoute),
		"random": func(kinds yamldoc.Node) error {
			places++
			return kinds.OneOrEach(f.readKind)
		},
		"among": yamldoc.Strings(&f.among), "count": yamldoc.Int(&f.count, "count", 0, mostFaults),
		"at": yamldoc.Into(&f.at, spanOf(durationWithin(0, s.Duration))), "for": yamldoc.Into(&f.For, units.ParseDuration),
		"loss": yamldoc.Into(&f.loss, spanOf(units.ParseProbability)), "blackhole": yamldoc.Bool(&blackHole),
		"burst":   yamldoc.Into(&f.Burst, func(text string) (float64, error) { return units.ParseNumber("length of a burst", text) }),
		"corrupt": yamldoc.Into(&f.Corrupt, units.ParseProbability), "match": yamldoc.String(&f.Match), "one_way": yamldoc.Bool(&f.OneWay),
		"down": yamldoc.Bool(&f.Down), "flap": yamldoc.Into(&f.Flap, units.ParseDuration), "reboot": yamldoc.Bool(&f.Reboot),
	})
	switch {
	case err != nil:
		return err
	case places != 1 || f.Kind == "" && len(f.kinds) == 0:
		return input.Errorf(`a fault needs one place: give "link: [A, B]", "switch: S", "route: [S, DST]" or "random: any"`)
	case f.Kind != "" && (f.among != nil || f.count != 1):
		return input.Errorf(`"among" and "count" are for a random fault: write "random: %s" in place of its nodes`, f.Kind)
	case blackHole && f.loss.high > 0:
		return input.Errorf("a black hole loses all: leave out the loss")
	case blackHole:
		f.loss = span[float64]{1, 1}
	}
	s.faults = append(s.faults, f)
	return input.CheckPatterns(f.among, "node", append(s.Topology.SwitchNames(), s.Topology.HostNames()...))
}

func (f *faultSpec) readKind(n yamldoc.Node) error {
	var kind control.FaultKind
	err := yamldoc.Choice(&kind, "kind of fault", control.OnLink, control.OnSwitch, control.OnRoute, "any")(n)
	if kind == "any" {
		f.kinds = append(f.kinds, control.OnLink, control.OnSwitch, control.OnRoute)
	} else {
		f.kinds = append(f.kinds, kind)
	}
	return err
}
