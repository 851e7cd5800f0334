package format

import (
	"slices"

	"volur/internal/input"
	"volur/internal/input/yamldoc"
	"volur/topo/forward"
	"volur/topo/graph"
)

// The values of a switch's key "kind".
const (
	volurKind = "volur"
	linuxKind = "linux"
)

func (r *yamlReader) readSwitch(n yamldoc.Node) error {
	var (
		forwarding graph.Forwarding
		kind       string
		external   bool
	)
	fields := forwardingFields(&forwarding, &kind)
	fields["external"] = yamldoc.Bool(&external)
	name, err := r.readNode(n, fields)
	if err != nil {
		return err
	}

	// The default seed comes from the name. Now that it is known, begin again: first the built-in defaults, then the
	// file's defaults, and then the switch's own keys.
	forwarding = graph.DefaultForwarding(name)
	if err := r.switchDefaults.Fields(fields); err != nil {
		return err
	}
	if !n.IsScalar() {
		if err := n.Fields(fields); err != nil {
			return err
		}
	}
	if kind == linuxKind {
		if err := checkLinux(n); err != nil {
			return err
		}
		forwarding = forwarding.AsLinux()
	} else if forwarding.ExternalRouting {
		// Among the file's defaults, the setting is meant for the Linux routers.
		if routing := n.Value("routing"); routing.Given() {
			return routing.Errorf(`only a Linux router can run a routing daemon: add "kind: linux"`)
		}
		forwarding.ExternalRouting = false
	}

	if err := r.builder.AddSwitch(name, forwarding); err != nil {
		return err
	}
	r.builder.SetExternal(name, external)
	return nil
}

// checkLinux refuses the settings that a Linux router cannot have, if the switch n gives them itself.
// The same settings among the file's defaults are ignored.
func checkLinux(n yamldoc.Node) error {
	hash := n.Value("hash")
	for _, setting := range []yamldoc.Node{
		n.Value("group"),
		n.Value("lag"),
		hash.Value("function"),
		hash.Value("rotate"),
		hash.Value("symmetric"),
		hash, // As a single value, it names a function.
	} {
		if setting.Given() && setting.IsScalar() {
			return setting.Errorf(
				"a Linux router has the kernel's hash and groups: give it only hash.seed and hash.fields")
		}
	}
	return nil
}

// forwardingFields returns the keys that a switch shares with the defaults for switches.
func forwardingFields(f *graph.Forwarding, kind *string) yamldoc.Fields {
	return yamldoc.Fields{
		"group": yamldoc.Choice(&f.Group, "group kind", forward.GroupKinds...),
		"lag":   yamldoc.Bool(&f.LAG),
		"kind":  yamldoc.Choice(kind, "kind of switch", volurKind, linuxKind),
		"hash":  func(n yamldoc.Node) error { return readHash(n, &f.Hash) },
		"routing": func(n yamldoc.Node) error {
			var setting string
			err := yamldoc.Choice(&setting, "routing setting", graph.RoutingVolur, graph.RoutingExternal)(n)
			f.ExternalRouting = setting == graph.RoutingExternal
			return err
		},
	}
}

// readHash reads the name of a hash function, or a mapping of hash settings.
func readHash(n yamldoc.Node, hash *forward.Hash) error {
	readFunction := yamldoc.Choice(&hash.Function, "hash function", forward.Functions...)
	if n.IsScalar() {
		return readFunction(n)
	}
	return n.WithExample("{function: crc16, seed: 7}").Fields(yamldoc.Fields{
		"function":  readFunction,
		"seed":      yamldoc.Int(&hash.Seed, "seed", 0, 1<<32-1),
		"rotate":    yamldoc.Int(&hash.Rotate, "rotate", 0, 15),
		"symmetric": yamldoc.Bool(&hash.Symmetric),
		"fields":    func(n yamldoc.Node) error { return readHashFields(n, &hash.Fields) },
	})
}

func readHashFields(list yamldoc.Node, fields *forward.Fields) error {
	*fields = 0
	return list.WithExample("[src, dst, sport]").Each(func(n yamldoc.Node) error {
		var name string
		if err := yamldoc.Choice(&name, "hash field", forward.FieldNames...)(n); err != nil {
			return err
		}
		field := forward.Fields(1) << slices.Index(forward.FieldNames, name)
		if *fields&field != 0 {
			return input.Errorf("hash field %q is listed twice: remove one", name)
		}
		*fields |= field
		return nil
	})
}
