package format

import (
	"regexp"
	"slices"
	"strings"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/internal/input/yamldoc"
	"volur/topo/graph"
)

var interfaceName = regexp.MustCompile(`^[\w.-]{1,15}$`)

// readLink reads a link, which is either a list of its two endpoints or a mapping.
func (r *yamlReader) readLink(n yamldoc.Node) error {
	settings := r.linkDefaults
	loss := r.defaultLoss
	var endpoints, reverse, interfaces yamldoc.Node
	if n.IsList() {
		endpoints = n
	} else {
		fields := linkFields(&settings, &loss)
		fields["endpoints"] = yamldoc.Example("[h1, s1]", yamldoc.Keep(&endpoints))
		fields["reverse"] = yamldoc.Example("{rate: 100Mbit}", yamldoc.Keep(&reverse))
		fields["interfaces"] = yamldoc.Keep(&interfaces)
		if err := n.Fields(fields); err != nil {
			return err
		}
	}

	// The reverse direction is like the forward one, except for the keys under "reverse".
	settings.Shapes[1] = settings.Shapes[0]
	reverseLoss := loss
	if err := reverse.Fields(shapeFields(&settings.Shapes[1], &reverseLoss)); err != nil {
		return err
	}
	direction := graph.Direction{Link: r.linksRead}
	settings.Shapes[0].Loss = direction.DrawLoss(loss)
	settings.Shapes[1].Loss = direction.Reversed().DrawLoss(reverseLoss)
	r.linksRead++

	names, err := r.readEndpoints(endpoints)
	if err != nil {
		return err
	}
	err = interfaces.WithExample("{s1: eth1}").Pairs(func(node string, value yamldoc.Node) error {
		side := slices.Index(names, node)
		if side < 0 {
			return input.Unknown("end of this link", node, names)
		}
		return yamldoc.Into(&settings.Interfaces[side], parseInterface)(value.WithExample("eth1"))
	})
	if err != nil {
		return err
	}
	return r.builder.AddLink(names[0], names[1], settings)
}

// readEndpoints returns the names of a link's two nodes, which must have been declared.
func (r *yamlReader) readEndpoints(list yamldoc.Node) ([]string, error) {
	var names []string
	err := list.Each(func(n yamldoc.Node) error {
		name, err := n.Text()
		if err != nil {
			return err
		}
		names = append(names, name)
		return r.builder.CheckNode(name)
	})
	if err != nil {
		return nil, err
	}
	if len(names) != 2 {
		return nil, input.Errorf("a link needs two endpoints and this has %d: write endpoints: [a, b]", len(names))
	}
	return names, nil
}

func parseInterface(text string) (string, error) {
	if strings.EqualFold(text, graph.Tap) {
		return graph.Tap, nil
	}
	if !interfaceName.MatchString(text) {
		return "", input.Errorf("%q is not an interface: give a name that `ip link` lists, or tap", text)
	}
	return text, nil
}

// linkFields returns the keys that a link shares with the defaults for links. They set only the first of the Shapes.
func linkFields(settings *graph.LinkSettings, loss *units.Range[float64]) yamldoc.Fields {
	fields := shapeFields(&settings.Shapes[0], loss)
	fields["mtu"] = yamldoc.Int(&settings.MTU, "MTU", graph.MinMTU, graph.MaxMTU)
	fields["weight"] = yamldoc.Int(&settings.Weight, "weight", 1, graph.MaxWeight)
	return fields
}

// shapeFields returns the keys of one link direction. The loss is kept apart, since it has yet to be drawn.
func shapeFields(s *graph.Shape, loss *units.Range[float64]) yamldoc.Fields {
	return yamldoc.Fields{
		"rate":   yamldoc.Into(&s.Rate, units.ParseRate),
		"delay":  yamldoc.Into(&s.Delay, units.ParseDuration),
		"jitter": yamldoc.Into(&s.Jitter, units.ParseDuration),
		"buffer": yamldoc.Into(&s.Buffer, units.ParseSize),
		"ecn":    yamldoc.Into(&s.ECN, ParseECN),
		"red":    func(n yamldoc.Node) error { return readRED(n, &s.RED) },
		"loss":   yamldoc.Example("0.01% or 0..0.01%", yamldoc.Into(loss, units.ParseProbabilityRange)),
	}
}

// ParseECN parses an ECN marking threshold, such as 30KB. It returns 0 for "off".
func ParseECN(text string) (units.Size, error) {
	if strings.EqualFold(text, "off") {
		return 0, nil
	}
	return units.ParseSize(text)
}

// readRED reads RED settings, either in the form that ParseRED takes or as a mapping.
func readRED(n yamldoc.Node, red *graph.RED) error {
	if n.IsScalar() {
		return yamldoc.Into(red, ParseRED)(n.WithExample("30KB:90KB:10%"))
	}
	*red = graph.DefaultRED
	return n.WithExample("{min: 30KB, max: 90KB}").Fields(yamldoc.Fields{
		"min":         yamldoc.Into(&red.Min, units.ParseSize),
		"max":         yamldoc.Into(&red.Max, units.ParseSize),
		"probability": yamldoc.Probability(&red.Probability),
		"weight":      yamldoc.Probability(&red.Weight),
	})
}

// ParseRED parses MIN:MAX[:PROBABILITY[:WEIGHT]]. It returns the zero RED for "off".
func ParseRED(text string) (graph.RED, error) {
	if strings.EqualFold(text, "off") {
		return graph.RED{}, nil
	}
	values := strings.Split(text, ":")
	if len(values) < 2 || len(values) > 4 {
		return graph.RED{}, input.Errorf(
			"RED setting %q must be off, or like 30KB:90KB:10%% (min, max, probability)", text)
	}

	red := graph.DefaultRED
	var err error
	for i, value := range values {
		switch i {
		case 0:
			red.Min, err = units.ParseSize(value)
		case 1:
			red.Max, err = units.ParseSize(value)
		case 2:
			red.Probability, err = units.ParseProbability(value)
		case 3:
			red.Weight, err = units.ParseProbability(value)
		}
		if err != nil {
			return red, err
		}
	}
	return red, nil
}
