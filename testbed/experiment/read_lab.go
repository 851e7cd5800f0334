package experiment

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/internal/input/yamldoc"
	"volur/switchd"
	"volur/testbed/lab"
	"volur/topo/balance"
	"volur/topo/graph"
)

// AutoScale takes the place of a scale that is to be measured before the first run.
const AutoScale = -1

// ParseScale reads a whole number or "auto".
func ParseScale(text string) (int, error) {
	if strings.EqualFold(strings.TrimSpace(text), "auto") {
		return AutoScale, nil
	}
	scale, err := units.ParseInt("scale", text, 1, graph.MaxScale)
	if err != nil {
		return 0, fmt.Errorf("%w, or auto", err)
	}
	return scale, nil
}

// readLab reads the keys under "lab", which mirror the flags of `volur up`.
func (s *settingsReader) readLab() error {
	o := &s.Lab
	reroute := true
	avoid := true
	dissemination := true
	backPressure := true
	resolvePath := func(path string) (string, error) { return s.files.resolve(path), nil }
	fields := yamldoc.Fields{
		"scale":          yamldoc.Example("20 or auto", yamldoc.Into(&o.Scale, ParseScale)),
		"rate":           yamldoc.Example("100Mbit", yamldoc.String(&o.Rate)),
		"loss":           yamldoc.Example("0.01% or 0..0.01%", yamldoc.String(&o.Loss)),
		"group":          yamldoc.Example("resilient", yamldoc.String(&o.Group)),
		"linux":          yamldoc.Example(`[agg*, core1] or "*"`, yamldoc.Strings(&o.Linux)),
		"routing":        yamldoc.Example("external", yamldoc.String(&o.Routing)),
		"router_command": yamldoc.Example("./frr.py bgp", yamldoc.String(&o.RouterCommand)),
		"wire":           yamldoc.Example("veth", yamldoc.String(&o.Wire)),
		"host_port":      yamldoc.Example("offload", yamldoc.String(&o.HostPort)),
		"merge_window":   yamldoc.Into(&o.MergeWindow, switchd.ParseMergeWindow),
		"back_pressure":  yamldoc.Bool(&backPressure),
		"balance":        yamldoc.Example("ecmp", yamldoc.String(&o.Balance)),
		"workers":        yamldoc.Int(&o.Workers, "workers", 1, switchd.MaxWorkers),
		"keep_awake":     yamldoc.Bool(&o.KeepAwake),
		"machines":       yamldoc.Example("machines.yaml", yamldoc.Into(&o.Machines, resolvePath)),
		"lan":            yamldoc.Example("lan0", yamldoc.String(&o.LAN)),
		"encapsulation":  yamldoc.Example("gre", yamldoc.String(&o.Encapsulation)),
		"congestion":     yamldoc.Example("dctcp", yamldoc.String(&o.Congestion)),
		"probe_sweep":    yamldoc.Bool(&o.ProbeSweep),
		"probes":         yamldoc.Example("500 or auto", yamldoc.String(&o.Probes)),
		"without_hostd":  yamldoc.Example("[h1, h2], all or 50%", s.readWithoutHostd),
		"reroute":        yamldoc.Bool(&reroute),
		"avoid":          yamldoc.Bool(&avoid),
		"dissemination":  yamldoc.Bool(&dissemination),
	}
	if err := s.labNode.Fields(balance.AddFields(&o.Balancing, fields)); err != nil {
		return err
	}
	o.NoReroute = !reroute
	o.NoAvoid = !avoid
	o.NoBackPressure = !backPressure
	o.NoDissemination = !dissemination
	o.Machines = cmp.Or(s.files.overrides.Machines, o.Machines)
	o.LAN = cmp.Or(s.files.overrides.LAN, o.LAN)
	o.Scale = cmp.Or(s.files.overrides.Scale, o.Scale, 1)
	return nil
}

// readWithoutHostd reads either the names of hosts, or the share of the hosts to pick at random.
func (s *settingsReader) readWithoutHostd(n yamldoc.Node) error {
	if text, err := n.Text(); err == nil && strings.HasSuffix(text, "%") {
		return yamldoc.Probability(&s.shareWithoutHostd)(n)
	}
	return yamldoc.Strings(&s.Lab.WithoutHostd)(n)
}

// applyLabOptions checks the lab's options by making a plan. It replaces the topology with the plan's, to
// which options such as "rate" have been applied.
func (s *settingsReader) applyLabOptions(root yamldoc.Node) error {
	options := s.Lab
	options.Scale = s.scaleToCheck()
	plan, err := lab.NewPlan(s.Topology, options)
	if err == nil {
		err = s.checkRouting(plan.Topology())
	}
	if err != nil {
		if s.labNode.Given() {
			return s.labNode.Place(err)
		}
		return root.Place(err)
	}
	s.Topology = plan.Topology()
	for _, warning := range plan.MachineWarnings() {
		if !slices.Contains(s.files.warnings, warning) {
			s.files.warnings = append(s.files.warnings, warning)
		}
	}
	return nil
}

// checkRouting refuses routers that would never get routes, and warns of those that may lack some.
func (s *settingsReader) checkRouting(t *graph.Topology) error {
	if routers := t.ExternallyRouted(); len(routers) > 0 && s.Lab.RouterCommand == "" {
		return input.Errorf(`%s has external routing, and nothing would set its routes: `+
			`add "router_command" under "lab"`, t.Switches[routers[0]].Name)
	}
	for _, warning := range t.RoutingWarnings() {
		if !slices.Contains(s.files.warnings, warning) {
			s.files.warnings = append(s.files.warnings, warning)
		}
	}
	return nil
}

// scaleToCheck returns the scale at which the settings are checked. An automatic one is not known yet.
func (s Settings) scaleToCheck() int {
	if s.Lab.Scale == AutoScale {
		return graph.MaxScale
	}
	return s.Lab.Scale
}
