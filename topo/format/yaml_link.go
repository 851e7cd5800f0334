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

// A linkDraft gathers a link's keys. Its second shape is made last, from the first and reverse.
type linkDraft struct {
	settings            graph.LinkSettings
	reverse, interfaces yamldoc.Node
}

func (d *linkDraft) fields() yamldoc.Fields {
	fields := shapeFields(&d.settings.Shapes[0])
	fields["mtu"] = yamldoc.Int(&d.settings.MTU, "MTU", graph.MinMTU, graph.MaxMTU)
	fields["weight"] = yamldoc.Int(&d.settings.Weight, "weight", 1, graph.MaxWeight)
	return fields
}

func (r *reader) readLink(n yamldoc.Node) error {
	draft, endpoints := r.linkDefaults, n
	if !n.IsList() {
		endpoints = yamldoc.Node{}
		fields := draft.fields()
		fields["endpoints"], fields["reverse"], fields["interfaces"] = yamldoc.Keep(&endpoints), yamldoc.Keep(&draft.reverse), yamldoc.Keep(&draft.interfaces)
		if err := n.Fields(fields); err != nil {
			return err
		}
	}
	draft.settings.Shapes[1] = draft.settings.Shapes[0]
	if err := draft.reverse.Fields(shapeFields(&draft.settings.Shapes[1])); err != nil {
		return err
	}
	names, err := r.readEndpoints(endpoints)
	if err != nil {
		return err
	}
	err = draft.interfaces.Pairs(func(node string, value yamldoc.Node) error {
		side := slices.Index(names, node)
		if side < 0 {
			return input.Unknown("end of this link", node, names)
		}
		return yamldoc.Into(&draft.settings.Interfaces[side], parseInterface)(value)
	})
	if err != nil {
		return err
	}
	return r.builder.AddLink(names[0], names[1], draft.settings)
}

var interfaceName = regexp.MustCompile(`^[\w.-]{1,15}$`)

func parseInterface(text string) (string, error) {
	if strings.EqualFold(text, graph.Tap) {
		return graph.Tap, nil
	} else if !interfaceName.MatchString(text) {
		return "", input.Errorf("%q is no interface: give a name that `ip link` lists, or tap", text)
	}
	return text, nil
}

func (r *reader) readEndpoints(list yamldoc.Node) ([]string, error) {
	var names []string
	err := list.Each(func(n yamldoc.Node) error {
		name, err := n.Text()
		if err != nil {
			return err
		}
		names = append(names, name)
		return r.builder.CheckNode(name)
	})
	if err == nil && len(names) != 2 {
		err = input.Errorf("a link needs two endpoints and this has %d: write endpoints: [a, b]", len(names))
	}
	return names, err
}

func shapeFields(s *graph.Shape) yamldoc.Fields {
	return yamldoc.Fields{
		"rate":   yamldoc.Into(&s.Rate, units.ParseRate),
		"delay":  yamldoc.Into(&s.Delay, units.ParseDuration),
		"jitter": yamldoc.Into(&s.Jitter, units.ParseDuration),
		"buffer": yamldoc.Into(&s.Buffer, units.ParseSize),
		"ecn":    yamldoc.Into(&s.ECN, ParseECN),
		"red":    func(n yamldoc.Node) error { return readRED(n, &s.RED) },
	}
}

// ParseECN reads a marking threshold or "off".
func ParseECN(text string) (units.Size, error) {
	if strings.EqualFold(text, "off") {
		return 0, nil
	}
	return units.ParseSize(text)
}

func readRED(n yamldoc.Node, red *graph.RED) error {
	if n.IsScalar() {
		return yamldoc.Into(red, ParseRED)(n)
	}
	*red = graph.DefaultRED
	return n.Fields(yamldoc.Fields{
		"min":         yamldoc.Into(&red.Min, units.ParseSize),
		"max":         yamldoc.Into(&red.Max, units.ParseSize),
		"probability": yamldoc.Into(&red.Probability, units.ParseProbability),
		"weight":      yamldoc.Into(&red.Weight, units.ParseProbability),
	})
}

// ParseRED reads MIN:MAX[:PROBABILITY[:WEIGHT]] or "off".
func ParseRED(text string) (graph.RED, error) {
	if strings.EqualFold(text, "off") {
		return graph.RED{}, nil
	}
	parts := strings.Split(text, ":")
	if len(parts) < 2 || len(parts) > 4 {
		return graph.RED{}, input.Errorf("RED setting %q must be off, or like 30KB:90KB:10%% (min, max, probability)", text)
	}
	red := graph.DefaultRED
	var err error
	for i, size := range []*units.Size{&red.Min, &red.Max} {
		*size, err = units.ParseSize(parts[i])
		if err != nil {
			return red, err
		}
	}
	for i, share := range []*float64{&red.Probability, &red.Weight}[:len(parts)-2] {
		*share, err = units.ParseProbability(parts[2+i])
		if err != nil {
			return red, err
		}
	}
	return red, nil
}
