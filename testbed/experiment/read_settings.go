package experiment

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/internal/input/yamldoc"
	"volur/service"
	"volur/service/localize"
	"volur/switchd"
	"volur/testbed/lab"
	"volur/topo/balance"
	"volur/topo/graph"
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
	s.Drain = defaultDrain
	s.Localize = Localize{Window: defaultWindow, Thresholds: map[localize.Method]float64{}}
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
	s.Topology = plan.Topology()
	s.Lab.Scale = max(1, s.Lab.Scale)
	if s.Localize.Methods == nil {
		s.Localize.Methods = localize.Methods
	}
	return cmp.Or(s.workloadNode.OneOrEach(s.readWorkload), s.faultsNode.OneOrEach(s.readFault))
}

func (s *settingsReader) readLab(n yamldoc.Node) error {
	o := &s.Lab
	reroute := true
	avoid := true
	dissemination := true
	err := n.Fields(balance.AddFields(&o.Balancing, yamldoc.Fields{
		"scale": yamldoc.Int(&o.Scale, "scale", 1, graph.MaxScale), "rate": yamldoc.String(&o.Rate), "group": yamldoc.String(&o.Group),
		"wire": yamldoc.String(&o.Wire), "balance": yamldoc.String(&o.Balance), "workers": yamldoc.Int(&o.Workers, "workers", 1, switchd.MaxWorkers),
		"congestion": yamldoc.String(&o.Congestion), "probes": yamldoc.String(&o.Probes), "without_hostd": s.readAbsent,
		"machines": yamldoc.Into(&o.Machines, func(path string) (string, error) { return s.files.beside(path), nil }), "encapsulation": yamldoc.String(&o.Encapsulation),
		"reroute": yamldoc.Bool(&reroute), "avoid": yamldoc.Bool(&avoid), "dissemination": yamldoc.Bool(&dissemination), "keep_awake": yamldoc.Bool(&o.KeepAwake),
	}))
	o.NoReroute = !reroute
	o.NoAvoid = !avoid
	o.NoDissemination = !dissemination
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
