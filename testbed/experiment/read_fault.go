package experiment

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/internal/input/yamldoc"
	"volur/switchd/control"
)

const (
	// maxFaultCount limits the "count" of one entry.
	maxFaultCount = 1000
	// lookupTimeout is the default limit on a command that says where a fault is.
	lookupTimeout = 10 * time.Second
)

// A faultReader reads one entry under "faults".
type faultReader struct {
	faultSpec
	settings  *settingsReader
	blackHole bool
	// locations counts the keys that say where the fault is: link, switch, route, host, partition and random.
	locations int
}

func (s *settingsReader) readFault(entry yamldoc.Node) error {
	f := faultReader{faultSpec: faultSpec{node: entry, count: 1}, settings: s}
	if err := entry.Fields(f.fields()); err != nil {
		return err
	}
	if err := f.check(); err != nil {
		return err
	}
	if f.blackHole {
		f.loss = units.Range[float64]{Low: 1, High: 1}
	}
	if f.Kind == control.OnPartition && hasOnlyZeroEffects(entry, f.faultSpec) {
		return input.Errorf("the partition's effects are all 0, which would make it cut every packet: " +
			"give one above 0, or leave them out to mean a cut")
	}
	s.faultSpecs = append(s.faultSpecs, f.faultSpec)

	nodeNames := slices.Concat(s.Topology.SwitchNames(), s.Topology.HostNames())
	return input.CheckPatterns(f.among, "node", nodeNames)
}

// hasOnlyZeroEffects reports whether an entry names an effect on packets, and has none.
func hasOnlyZeroEffects(entry yamldoc.Node, spec faultSpec) bool {
	effects := []string{"loss", "blackhole", "ber", "corrupt", "delay", "jitter", "rate", "reorder", "duplicate"}
	spec.Loss = spec.loss.High
	spec.BER = spec.ber.High
	return control.IsCut(spec.Fault) && slices.ContainsFunc(effects, func(key string) bool {
		return entry.Value(key).Given()
	})
}

func (f *faultReader) fields() yamldoc.Fields {
	parseAt := units.RangeParser(durationParser(0, f.settings.Duration))
	parseTime := units.ParseDuration
	if f.settings.ModelTime {
		parseTime = f.settings.timeParser(0, maxDuration)
	}
	parseBurst := func(text string) (float64, error) { return units.ParseNumber("length of a burst", text) }
	return yamldoc.Fields{
		// These say where the fault is.
		"link":      yamldoc.Example("[agg1, core1]", f.nodesReader(control.OnLink)),
		"switch":    yamldoc.Example("core1", f.nodesReader(control.OnSwitch)),
		"route":     yamldoc.Example("[agg1, h48]", f.nodesReader(control.OnRoute)),
		"host":      yamldoc.Example("h1", f.nodesReader(control.OnHost)),
		"partition": yamldoc.Example(`[[h1, h2], "h3*"]`, f.nodesReader(control.OnPartition)),
		"random":    f.readRandomKinds,
		"among":     yamldoc.Example(`["agg*", core1]`, yamldoc.Strings(&f.among)),
		"count":     yamldoc.Int(&f.count, "count", 0, maxFaultCount),

		// These say when it happens.
		"at":  yamldoc.Example("2s or 1s..3s", yamldoc.Into(&f.at, parseAt)),
		"for": yamldoc.Example("4s", yamldoc.Into(&f.For, parseTime)),

		// These say what it does.
		"loss":      yamldoc.Example("5% or 1%..10%", yamldoc.Into(&f.loss, units.ParseProbabilityRange)),
		"blackhole": yamldoc.Bool(&f.blackHole),
		"burst":     yamldoc.Example("10", yamldoc.Into(&f.Burst, parseBurst)),
		"ber":       yamldoc.Example("1e-6 or 1e-7..1e-5", yamldoc.Into(&f.ber, units.ParseProbabilityRange)),
		"corrupt":   yamldoc.Probability(&f.Corrupt),
		"match":     yamldoc.Example(`"dst=h3,proto=tcp"`, yamldoc.String(&f.Match)),
		"one_way":   yamldoc.Bool(&f.OneWay),
		"down":      yamldoc.Bool(&f.Down),
		"flap":      yamldoc.Example("2s", yamldoc.Into(&f.Flap, parseTime)),
		"reboot":    yamldoc.Bool(&f.Reboot),
		"delay":     yamldoc.Example("50ms", yamldoc.Into(&f.Delay, units.ParseDuration)),
		"jitter":    yamldoc.Example("5ms", yamldoc.Into(&f.Jitter, units.ParseDuration)),
		"rate":      yamldoc.Example("10Mbit", yamldoc.Into(&f.Rate, units.ParseRate)),
		"reorder":   yamldoc.Probability(&f.Reorder),
		"duplicate": yamldoc.Probability(&f.Duplicate),
		"pause":     yamldoc.Bool(&f.Pause),
		"kill":      yamldoc.Bool(&f.Kill),
	}
}

// nodesReader returns a reader of the nodes that name a component of a kind.
func (f *faultReader) nodesReader(kind control.FaultKind) func(yamldoc.Node) error {
	return func(nodes yamldoc.Node) error {
		f.locations++
		f.Kind = kind
		err := nodes.OneOrEach(f.readNode)
		if kind == control.OnPartition && len(f.Nodes) == 1 {
			f.Nodes = append(f.Nodes, "*") // One side stands against all other hosts.
		}
		return err
	}
}

// readNode reads the name of a node, a side of a partition, or a command that prints one of these.
func (f *faultReader) readNode(n yamldoc.Node) error {
	if isMapping(n) {
		return f.readLookup(n)
	}
	if f.Kind != control.OnPartition {
		name, err := n.Text()
		f.Nodes = append(f.Nodes, name)
		return err
	}
	var names []string
	err := yamldoc.Strings(&names)(n)
	f.Nodes = append(f.Nodes, strings.Join(names, ","))
	return err
}

func (f *faultReader) readLookup(n yamldoc.Node) error {
	name := fmt.Sprint("fault", len(f.settings.faultSpecs)+1)
	if len(f.lookups) > 0 {
		name += fmt.Sprint("_", len(f.lookups)+1)
	}
	lookup := Lookup{Index: len(f.Nodes), Command: Command{defaultName: name, Timeout: lookupTimeout, Required: true}}
	if err := f.settings.readCommand(n, &lookup.Command, lookup.Source.fields()); err != nil {
		return err
	}
	if len(lookup.Hosts) > 1 {
		return input.Errorf(`a command that says where a fault is runs on one host, and not on %d: name one in "hosts"`,
			len(lookup.Hosts))
	}
	if err := lookup.Source.check(); err != nil {
		return err
	}
	f.lookups = append(f.lookups, lookup)
	f.Nodes = append(f.Nodes, "$("+lookup.Text()+")")
	return f.settings.claimCommandName(name)
}

// readRandomKinds reads the kinds of component to draw from: one kind, a list of kinds, or "any".
func (f *faultReader) readRandomKinds(kinds yamldoc.Node) error {
	const anyKind = "any"
	choices := []control.FaultKind{control.OnLink, control.OnSwitch, control.OnRoute, control.OnHost, anyKind}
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

func (f *faultReader) isOnOneNode() bool {
	return f.Kind == control.OnSwitch || f.Kind == control.OnHost
}

// check refuses keys that do not go together.
func (f *faultReader) check() error {
	switch {
	case f.locations != 1 || (f.isRandom() && len(f.kinds) == 0):
		return input.Errorf(`a fault needs exactly one of "link: [A, B]", "switch: S", "route: [S, DST]", ` +
			`"host: H", "partition: [[A, B], [C, D]]" and "random: any"`)
	case f.Kind == control.OnPartition && len(f.Nodes) != 2:
		return input.Errorf(`a partition has two sides, and not %d: write it like [[h1, h2], [h3, h4]], `+
			`or like [[h1, h2]] to set some hosts against the rest`, len(f.Nodes))
	case f.lookups != nil && len(f.Nodes) > 2, f.lookups != nil && len(f.Nodes) > 1 && f.isOnOneNode():
		return input.Errorf("the %s has too many nodes: leave out those that the command prints", f.Kind)
	case !f.isRandom() && (f.among != nil || f.count != 1):
		return input.Errorf(`"among" and "count" are for a random fault: write "random: %s" in place of its nodes`,
			f.Kind)
	case f.blackHole && f.loss.High > 0:
		return input.Errorf(`"blackhole" already drops every frame: leave out "loss"`)
	}
	return nil
}
