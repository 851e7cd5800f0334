package experiment

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"volur/internal/input"
	"volur/internal/service"
	"volur/internal/service/localize"
	"volur/internal/switchd"
	"volur/internal/testbed/lab"
	"volur/internal/testbed/workload"
	"volur/internal/topo/graph"
	"volur/internal/units"
	"volur/internal/yamldoc"
)

const (
	defaultDrain, defaultWindow = 2 * time.Second, 10 * time.Second
	shortestRun, longestRun     = 100 * time.Millisecond, 24 * time.Hour
)

type settingsReader struct {
	Settings
	files *files
	// These need the topology and the duration, and so are read last.
	labNode, workloadNode, faultsNode yamldoc.Node
}

func newSettingsReader(files *files) *settingsReader {
	s := &settingsReader{files: files}
	s.Drain, s.Localize = defaultDrain, Localize{Window: defaultWindow, Thresholds: map[localize.Method]float64{}}
	return s
}

func (s *settingsReader) fields() yamldoc.Fields {
	return yamldoc.Fields{
		"topology": yamldoc.Into(&s.Topology, s.files.topology), "lab": yamldoc.Keep(&s.labNode), "workload": yamldoc.Keep(&s.workloadNode),
		"faults": yamldoc.Keep(&s.faultsNode), "localize": s.readLocalize,
		"duration": yamldoc.Into(&s.Duration, durationWithin(shortestRun, longestRun)), "drain": yamldoc.Into(&s.Drain, durationWithin(0, longestRun)),
		"warmup": yamldoc.Into(&s.Warmup, durationWithin(0, longestRun)),
	}
}

func durationWithin(shortest, longest time.Duration) func(string) (time.Duration, error) {
	return func(text string) (time.Duration, error) {
		d, err := units.ParseDuration(text)
		if err == nil && (d < shortest || d > longest) {
			err = input.Errorf("the time %q must be from %v to %v", text, shortest, longest)
		}
		return d, err
	}
}

func (s *settingsReader) finish(root yamldoc.Node) error {
	if s.Topology == nil || s.Duration == 0 {
		return root.Errorf(`an experiment needs a topology and a duration: add lines like "topology: paper" and "duration: 10s"`)
	}
	if s.Warmup >= s.Duration {
		return root.Errorf("the warmup of %v is part of the duration, and leaves nothing of its %v: shorten the one or lengthen the other", s.Warmup, s.Duration)
	}
	if err := s.readLab(s.labNode); err != nil {
		return err
	}
	s.Lab.Machines = cmp.Or(s.files.machines, s.Lab.Machines)
	plan, err := lab.NewPlan(s.Topology, s.Lab)
	if err != nil && s.labNode.Given() {
		return s.labNode.Place(err)
	} else if err != nil {
		return root.Place(err)
	}
	s.Topology, s.Lab.Scale = plan.Topology(), max(1, s.Lab.Scale)
	if s.Localize.Methods == nil {
		s.Localize.Methods = localize.Methods
	}
	return cmp.Or(s.workloadNode.OneOrEach(s.readWorkload), s.faultsNode.OneOrEach(s.readFault))
}

func (s *settingsReader) readLab(n yamldoc.Node) error {
	o := &s.Lab
	reroute, avoid, dissemination := true, true, true
	err := n.Fields(o.Balancing.AddFields(yamldoc.Fields{
		"scale": yamldoc.Int(&o.Scale, "scale", 1, graph.MaxScale), "rate": yamldoc.String(&o.Rate), "group": yamldoc.String(&o.Group),
		"wire": yamldoc.String(&o.Wire), "balance": yamldoc.String(&o.Balance), "workers": yamldoc.Int(&o.Workers, "workers", 1, switchd.MaxWorkers),
		"congestion": yamldoc.String(&o.Congestion), "probes": yamldoc.String(&o.Probes), "without_hostd": s.readAbsent,
		"machines": yamldoc.Into(&o.Machines, func(path string) (string, error) { return s.files.beside(path), nil }), "encapsulation": yamldoc.String(&o.Encapsulation),
		"reroute": yamldoc.Bool(&reroute), "avoid": yamldoc.Bool(&avoid), "dissemination": yamldoc.Bool(&dissemination), "keep_awake": yamldoc.Bool(&o.KeepAwake),
	}))
	o.NoReroute, o.NoAvoid, o.NoDissemination = !reroute, !avoid, !dissemination
	return err
}

func (s *settingsReader) readAbsent(n yamldoc.Node) error {
	if text, err := n.Text(); err == nil && strings.HasSuffix(text, "%") {
		return yamldoc.Into(&s.absent, units.ParseProbability)(n)
	}
	return yamldoc.Strings(&s.Lab.WithoutHostd)(n)
}

func (s *settingsReader) readLocalize(n yamldoc.Node) error {
	threshold := func(method localize.Method) func(yamldoc.Node) error {
		return func(n yamldoc.Node) error {
			var share float64
			err := yamldoc.Into(&share, units.ParseProbability)(n)
			s.Localize.Thresholds[method] = share
			return err
		}
	}
	return n.Fields(yamldoc.Fields{
		"window":          yamldoc.Into(&s.Localize.Window, durationWithin(time.Second, service.CountWindow)),
		"paper_threshold": threshold(localize.Paper), "votes_threshold": threshold(localize.Votes),
		"methods": func(list yamldoc.Node) error {
			s.Localize.Methods = []localize.Method{}
			return list.OneOrEach(func(item yamldoc.Node) error {
				var method localize.Method
				err := yamldoc.Into(&method, localize.ParseMethod)(item)
				if !slices.Contains(s.Localize.Methods, method) {
					s.Localize.Methods = append(s.Localize.Methods, method)
				}
				return err
			})
		},
	})
}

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
	traffic.Persistent, traffic.OfUplinks = connections == "persistent", loadOf == "uplinks"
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
