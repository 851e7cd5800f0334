package experiment

import (
	"strings"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/internal/input/yamldoc"
	"volur/testbed/workload"
)

const trafficExample = "{sizes: websearch, load: 40%}"

// readWorkload reads one entry under "workload", which is either a command or traffic.
func (s *settingsReader) readWorkload(entry yamldoc.Node) error {
	isCommand := false
	// Any error here is found again, and reported, when the entry's keys are read.
	_ = entry.Pairs(func(key string, _ yamldoc.Node) error {
		isCommand = isCommand || strings.EqualFold(key, "command") || strings.EqualFold(key, "until")
		return nil
	})
	if isCommand {
		return s.readWorkloadCommand(entry)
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
		for i, host := range s.Topology.WholeHosts() {
			if input.MatchesAny(patterns, host.Name) {
				*target = append(*target, i)
			}
		}
		return input.CheckPatterns(patterns, "host", s.Topology.HostNames())
	})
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
	return traffic.Check(s.Topology, s.scaleToCheck(), s.Duration*s.timeFactor())
}

func parseShrink(text string) (float64, error) {
	factor, err := units.ParseNumber("number", text)
	if err == nil && factor < 1 {
		err = input.Errorf("shrink divides the sizes of flows, so it takes a number of 1 or more, not %q", text)
	}
	return factor, err
}
