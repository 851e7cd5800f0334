package experiment

import (
	"slices"
	"time"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/internal/input/yamldoc"
	"volur/switchd/control"
)

// maxFaultCount limits the "count" of one entry.
const maxFaultCount = 1000

// A faultReader reads one entry under "faults".
type faultReader struct {
	faultSpec
	blackHole bool
	// locations counts the keys that say where the fault is: link, switch, route and random.
	locations int
}

func (s *settingsReader) readFault(entry yamldoc.Node) error {
	f := faultReader{faultSpec: faultSpec{node: entry, count: 1}}
	if err := entry.Fields(f.fields(s.Duration)); err != nil {
		return err
	}
	if err := f.check(); err != nil {
		return err
	}
	if f.blackHole {
		f.loss = units.Range[float64]{Low: 1, High: 1}
	}
	s.faultSpecs = append(s.faultSpecs, f.faultSpec)

	nodeNames := slices.Concat(s.Topology.SwitchNames(), s.Topology.HostNames())
	return input.CheckPatterns(f.among, "node", nodeNames)
}

func (f *faultReader) fields(runDuration time.Duration) yamldoc.Fields {
	parseAt := units.RangeParser(durationParser(0, runDuration))
	parseBurst := func(text string) (float64, error) { return units.ParseNumber("length of a burst", text) }
	return yamldoc.Fields{
		// These say where the fault is.
		"link":   yamldoc.Example("[agg1, core1]", f.nodesReader(control.OnLink)),
		"switch": yamldoc.Example("core1", f.nodesReader(control.OnSwitch)),
		"route":  yamldoc.Example("[agg1, h48]", f.nodesReader(control.OnRoute)),
		"random": f.readRandomKinds,
		"among":  yamldoc.Example(`["agg*", core1]`, yamldoc.Strings(&f.among)),
		"count":  yamldoc.Int(&f.count, "count", 0, maxFaultCount),

		// These say when it happens.
		"at":  yamldoc.Example("2s or 1s..3s", yamldoc.Into(&f.at, parseAt)),
		"for": yamldoc.Example("4s", yamldoc.Into(&f.For, units.ParseDuration)),

		// These say what it does.
		"loss":      yamldoc.Example("5% or 1%..10%", yamldoc.Into(&f.loss, units.ParseProbabilityRange)),
		"blackhole": yamldoc.Bool(&f.blackHole),
		"burst":     yamldoc.Example("10", yamldoc.Into(&f.Burst, parseBurst)),
		"ber":       yamldoc.Example("1e-6 or 1e-7..1e-5", yamldoc.Into(&f.ber, units.ParseProbabilityRange)),
		"corrupt":   yamldoc.Probability(&f.Corrupt),
		"match":     yamldoc.Example(`"dst=h3,proto=tcp"`, yamldoc.String(&f.Match)),
		"one_way":   yamldoc.Bool(&f.OneWay),
		"down":      yamldoc.Bool(&f.Down),
		"flap":      yamldoc.Example("2s", yamldoc.Into(&f.Flap, units.ParseDuration)),
		"reboot":    yamldoc.Bool(&f.Reboot),
	}
}

// nodesReader returns a reader of the nodes that name a component of a kind.
func (f *faultReader) nodesReader(kind control.FaultKind) func(yamldoc.Node) error {
	return func(nodes yamldoc.Node) error {
		f.locations++
		f.Kind = kind
		return yamldoc.Strings(&f.Nodes)(nodes)
	}
}

// readRandomKinds reads the kinds of component to draw from: one kind, a list of kinds, or "any".
func (f *faultReader) readRandomKinds(kinds yamldoc.Node) error {
	const anyKind = "any"
	choices := []control.FaultKind{control.OnLink, control.OnSwitch, control.OnRoute, anyKind}
	f.locations++
	return kinds.OneOrEach(func(item yamldoc.Node) error {
		var kind control.FaultKind
		if err := yamldoc.Choice(&kind, "kind of component", choices...)(item); err != nil {
			return err
		}
		if kind == anyKind {
			f.kinds = append(f.kinds, control.OnLink, control.OnSwitch, control.OnRoute)
		} else {
			f.kinds = append(f.kinds, kind)
		}
		return nil
	})
}

// check refuses keys that do not go together.
func (f *faultReader) check() error {
	switch {
	case f.locations != 1 || (f.isRandom() && len(f.kinds) == 0):
		return input.Errorf(
			`a fault needs exactly one of "link: [A, B]", "switch: S", "route: [S, DST]" and "random: any"`)
	case !f.isRandom() && (f.among != nil || f.count != 1):
		return input.Errorf(`"among" and "count" are for a random fault: write "random: %s" in place of its nodes`,
			f.Kind)
	case f.blackHole && f.loss.High > 0:
		return input.Errorf(`"blackhole" already drops every frame: leave out "loss"`)
	}
	return nil
}
