package experiment

import (
	"slices"
	"strings"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/internal/input/yamldoc"
	"volur/testbed/workload"
)

const (
	trafficExample = "{sizes: websearch, load: 40%}"
	commandExample = "{command: ping -c 3 h2, hosts: h1}"
)

// readWorkload reads one entry under "workload", which is either a command or traffic.
func (s *settingsReader) readWorkload(entry yamldoc.Node) error {
	isCommand := false
	// Any error here is found again, and reported, when the entry's keys are read.
	_ = entry.Pairs(func(key string, _ yamldoc.Node) error {
		isCommand = isCommand || strings.EqualFold(key, "command")
		return nil
	})
	if isCommand {
		return s.readCommand(entry)
	}
	return s.readTraffic(entry)
}

// hostsReader returns a reader of host names and patterns, which stores the indexes of the hosts that match.
func (s *settingsReader) hostsReader(target *[]int) func(yamldoc.Node) error {
	return yamldoc.Example(`[h1, "h2*"]`, func(n yamldoc.Node) error {
		var patterns []string
		if err := yamldoc.Strings(&patterns)(n); err != nil {
			return err
		}
		for i, host := range s.Topology.Hosts {
			if input.MatchesAny(patterns, host.Name) {
				*target = append(*target, i)
			}
		}
		return input.CheckPatterns(patterns, "host", s.Topology.HostNames())
	})
}

func (s *settingsReader) readCommand(entry yamldoc.Node) error {
	shell := []string{"sh", "-c"}
	var command Command
	var hosts []int
	// Text is run by a shell, and a list is the program and its arguments.
	readArgs := func(n yamldoc.Node) error {
		if n.IsScalar() {
			command.Args = slices.Clone(shell)
		}
		return yamldoc.Strings(&command.Args)(n)
	}
	err := entry.Fields(yamldoc.Fields{
		"command": yamldoc.Example(`"ping -c 3 h2"`, readArgs),
		"hosts":   s.hostsReader(&hosts),
		"at":      yamldoc.Example("1s", yamldoc.Into(&command.At, durationParser(0, s.Duration))),
	})
	if err != nil {
		return err
	}

	isEmpty := len(command.Args) == 0 || slices.Equal(command.Args, shell)
	if isEmpty || len(hosts) == 0 {
		return input.Errorf("a command needs its text and the hosts to run on, such as %s", commandExample)
	}
	for _, host := range hosts {
		command.Hosts = append(command.Hosts, s.Topology.Hosts[host].Name)
	}
	s.Commands = append(s.Commands, command)
	return nil
}

func (s *settingsReader) readTraffic(entry yamldoc.Node) error {
	traffic := workload.Traffic{Pattern: workload.Uniform}
	var sizes yamldoc.Node // read last, because it depends on the unit
	var unit workload.Unit
	var connections, loadOf string
	err := entry.Fields(yamldoc.Fields{
		"sizes":       yamldoc.Example("websearch, 20KB or sizes.txt", yamldoc.Keep(&sizes)),
		"unit":        yamldoc.Example("bytes or packets", yamldoc.Into(&unit, workload.ParseUnit)),
		"shrink":      yamldoc.Example("10", yamldoc.Into(&traffic.Shrink, parseShrink)),
		"load":        yamldoc.Example("40%", yamldoc.Probability(&traffic.Load)),
		"load_of":     yamldoc.Choice(&loadOf, "value of load_of", "hosts", "uplinks"),
		"pattern":     yamldoc.Choice(&traffic.Pattern, "pattern", workload.Patterns...),
		"fan_in":      yamldoc.Int(&traffic.FanIn, "fan_in", 1, 1<<20),
		"hosts":       s.hostsReader(&traffic.Hosts),
		"connections": yamldoc.Choice(&connections, "value of connections", "new", "persistent"),
	})
	switch {
	case err != nil:
		return err
	case !sizes.Given() || traffic.Load == 0:
		return input.Errorf("a workload needs sizes and a load above 0, such as %s, or a command, such as %s",
			trafficExample, commandExample)
	case traffic.FanIn != 0 && traffic.Pattern != workload.Incast:
		return input.Errorf(`only an incast has a fan_in: add "pattern: incast"`)
	}

	loadSizes := func(spec string) (workload.Sizes, error) { return s.files.sizes(spec, unit) }
	if err := yamldoc.Into(&traffic.Sizes, loadSizes)(sizes); err != nil {
		return sizes.Place(err)
	}
	traffic.Persistent = connections == "persistent"
	traffic.OfUplinks = loadOf == "uplinks"
	s.Traffic = append(s.Traffic, traffic)
	return traffic.Check(s.Topology, s.scaleToCheck(), s.Duration)
}

func parseShrink(text string) (float64, error) {
	factor, err := units.ParseNumber("number", text)
	if err == nil && factor < 1 {
		err = input.Errorf("shrink divides the sizes of flows, so it takes a number of 1 or more, not %q", text)
	}
	return factor, err
}
