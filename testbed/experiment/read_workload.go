package experiment

import (
	"cmp"
	"slices"
	"strings"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/internal/input/yamldoc"
	"volur/testbed/workload"
)

func (s *settingsReader) readWorkload(n yamldoc.Node) error {
	isCommand := false
	_ = n.Pairs(func(key string, _ yamldoc.Node) error { // Fields finds the same faults
		isCommand = isCommand || strings.EqualFold(key, "command")
		return nil
	})
	if isCommand {
		return s.readCommand(n)
	}
	return s.readTraffic(n)
}

// hosts returns a reader of names and patterns like "h1*".
func (s *settingsReader) hosts(target *[]int) func(yamldoc.Node) error {
	return func(n yamldoc.Node) error {
		var patterns []string
		err := yamldoc.Strings(&patterns)(n)
		for i, host := range s.Topology.Hosts {
			if input.MatchesAny(patterns, host.Name) {
				*target = append(*target, i)
			}
		}
		return cmp.Or(err, input.CheckPatterns(patterns, "host", s.Topology.HostNames()))
	}
}

func (s *settingsReader) readCommand(n yamldoc.Node) error {
	var c Command
	var hosts []int
	err := n.Fields(yamldoc.Fields{
		"at": yamldoc.Into(&c.At, durationWithin(0, s.Duration)), "hosts": s.hosts(&hosts),
		"command": func(command yamldoc.Node) error {
			if command.IsScalar() {
				c.Args = []string{"sh", "-c"}
			}
			return yamldoc.Strings(&c.Args)(command)
		},
	})
	if err == nil && (len(hosts) == 0 || len(c.Args) == 0 || slices.Equal(c.Args, []string{"sh", "-c"})) {
		err = input.Errorf(`a command needs its text and where to run: write it like {command: ping -c 3 h2, hosts: h1}`)
	}
	for _, host := range hosts {
		c.Hosts = append(c.Hosts, s.Topology.Hosts[host].Name)
	}
	s.Commands = append(s.Commands, c)
	return err
}

func (s *settingsReader) readTraffic(n yamldoc.Node) error {
	traffic := workload.Traffic{Pattern: workload.Uniform}
	var sizes yamldoc.Node
	var unit workload.Unit
	var connections, loadOf string
	err := n.Fields(yamldoc.Fields{
		"sizes": yamldoc.Keep(&sizes), "unit": yamldoc.Into(&unit, workload.ParseUnit), "shrink": yamldoc.Into(&traffic.Shrink, parseShrink),
		"load": yamldoc.Into(&traffic.Load, units.ParseProbability), "pattern": yamldoc.Choice(&traffic.Pattern, "pattern", workload.Patterns...),
		"fan_in": yamldoc.Int(&traffic.FanIn, "fan-in", 1, 1<<20), "hosts": s.hosts(&traffic.Hosts),
		"connections": yamldoc.Choice(&connections, "kind of connections", "new", "persistent"),
		"load_of":     yamldoc.Choice(&loadOf, "capacity", "hosts", "uplinks"),
	})
	switch {
	case err != nil:
		return err
	case !sizes.Given() || traffic.Load == 0:
		return input.Errorf("a workload needs sizes and a load above 0, or a command: write it like {sizes: websearch, load: 40%%}")
	case traffic.FanIn != 0 && traffic.Pattern != workload.Incast:
		return input.Errorf("only an incast has a fan-in: add \"pattern: incast\"")
	}
	if err := yamldoc.Into(&traffic.Sizes, func(spec string) (workload.Sizes, error) { return s.files.sizesOf(spec, unit) })(sizes); err != nil {
		return sizes.Place(err)
	}
	traffic.Persistent = connections == "persistent"
	traffic.OfUplinks = loadOf == "uplinks"
	s.Traffic = append(s.Traffic, traffic)
	return traffic.Check(s.Topology, s.Lab.Scale, s.Duration)
}

func parseShrink(text string) (float64, error) {
	factor, err := units.ParseNumber("factor", text)
	if err == nil && factor < 1 {
		err = input.Errorf("sizes are divided by %q, so it must be 1 or more", text)
	}
	return factor, err
}
