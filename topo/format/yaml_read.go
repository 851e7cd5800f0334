package format

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/internal/input/yamldoc"
	"volur/topo/forward"
	"volur/topo/graph"
)

// Version is that of the YAML format.
const Version = 1

const slowestConvergence, linuxKind = time.Minute, "linux"

type reader struct {
	builder        *graph.Builder
	switchDefaults yamldoc.Node
	linkDefaults   linkDraft
	declared       map[string]yamldoc.Node
}

func readYAML(file string, root yamldoc.Node) (*graph.Topology, error) {
	if err := root.CheckVersion(Version); err != nil {
		return nil, err
	}
	name := nameOf(file)
	convergence := graph.DefaultConvergence
	var defaults, switches, hosts, links yamldoc.Node
	err := root.Fields(yamldoc.Fields{
		"version": yamldoc.Skip, "name": yamldoc.String(&name), "convergence": yamldoc.Into(&convergence, parseConvergence),
		"defaults": yamldoc.Keep(&defaults), "switches": yamldoc.Keep(&switches),
		"hosts": yamldoc.Keep(&hosts), "links": yamldoc.Keep(&links),
	})
	if err != nil {
		return nil, err
	}
	rd := reader{builder: graph.NewBuilder(name, convergence), declared: map[string]yamldoc.Node{}}
	if err := rd.readDefaults(defaults); err != nil {
		return nil, err
	}
	if err := switches.Each(rd.readSwitch); err != nil {
		return nil, err
	}
	if err := hosts.Each(rd.readHost); err != nil {
		return nil, err
	}
	if err := links.Each(rd.readLink); err != nil {
		return nil, err
	}
	return rd.finish(root)
}

func parseConvergence(text string) (time.Duration, error) {
	d, err := units.ParseDuration(text)
	if err == nil && d > slowestConvergence {
		return 0, input.Errorf("convergence %v is above the limit of %v: shorten it", d, slowestConvergence)
	}
	return d, err
}

func (r *reader) finish(root yamldoc.Node) (*graph.Topology, error) {
	t, err := r.builder.Finish()
	if nodeErr, atNode := errors.AsType[graph.NodeError](err); atNode {
		return nil, r.declared[nodeErr.Node].Place(err)
	}
	if err != nil {
		return nil, root.Place(err)
	}
	return t, nil
}

func (r *reader) readDefaults(defaults yamldoc.Node) error {
	r.linkDefaults.settings = graph.DefaultLink()
	return defaults.Fields(yamldoc.Fields{
		"link": func(n yamldoc.Node) error { return n.Fields(r.linkDefaults.fields()) },
		"switch": func(n yamldoc.Node) error {
			r.switchDefaults = n
			return n.Fields(forwardingFields(new(graph.Forwarding), new(string)))
		},
	})
}

// readNode reads a bare name, or a mapping of a name and the given fields.
func (r *reader) readNode(n yamldoc.Node, fields yamldoc.Fields) (name string, err error) {
	if n.IsScalar() {
		name, err = n.Text()
	} else {
		fields["name"] = yamldoc.String(&name)
		err = n.Fields(fields)
		if err == nil && name == "" {
			err = n.Errorf("the node has no name: add one")
		}
	}
	r.declared[name] = n
	return name, err
}

func (r *reader) readHost(n yamldoc.Node) error {
	var external bool
	name, err := r.readNode(n, yamldoc.Fields{"external": yamldoc.Bool(&external)})
	if err == nil {
		err = r.builder.AddHost(name)
	}
	if err == nil {
		r.builder.SetExternal(name, external)
	}
	return err
}

func (r *reader) readSwitch(n yamldoc.Node) error {
	// The default seed comes from the name, so the settings are read again once that is known.
	var forwarding graph.Forwarding
	var external bool
	var kind string
	fields := forwardingFields(&forwarding, &kind)
	fields["external"] = yamldoc.Bool(&external)
	name, err := r.readNode(n, fields)
	if err != nil {
		return err
	}
	forwarding = graph.DefaultForwarding(name)
	err = r.switchDefaults.Fields(fields)
	if err == nil && !n.IsScalar() {
		err = n.Fields(fields)
	}
	if kind == linuxKind {
		forwarding = forwarding.AsLinux()
		err = cmp.Or(err, checkLinux(n))
	}
	if err == nil {
		err = r.builder.AddSwitch(name, forwarding)
	}
	if err == nil {
		r.builder.SetExternal(name, external)
	}
	return err
}

// checkLinux refuses what a Linux router cannot do, where it is asked of that very switch.
func checkLinux(n yamldoc.Node) error {
	hash := n.Value("hash")
	for _, setting := range []yamldoc.Node{n.Value("group"), n.Value("lag"), hash.Value("function"), hash.Value("rotate"), hash.Value("symmetric"), hash} {
		if setting.Given() && setting.IsScalar() {
			return setting.Errorf("a Linux router has the kernel's hash and groups: give it only hash.seed and hash.fields")
		}
	}
	return nil
}

func forwardingFields(f *graph.Forwarding, kind *string) yamldoc.Fields {
	function := yamldoc.Choice(&f.Hash.Function, "hash function", forward.Functions...)
	return yamldoc.Fields{
		"group": yamldoc.Choice(&f.Group, "group kind", forward.GroupKinds...),
		"lag":   yamldoc.Bool(&f.LAG),
		"kind":  yamldoc.Choice(kind, "kind of switch", "volur", linuxKind),
		"hash": func(n yamldoc.Node) error {
			if n.IsScalar() {
				return function(n)
			}
			return n.Fields(yamldoc.Fields{
				"function":  function,
				"seed":      yamldoc.Int(&f.Hash.Seed, "seed", 0, 1<<32-1),
				"rotate":    yamldoc.Int(&f.Hash.Rotate, "rotation", 0, 15),
				"symmetric": yamldoc.Bool(&f.Hash.Symmetric),
				"fields":    func(n yamldoc.Node) error { return readHashFields(n, &f.Hash.Fields) },
			})
		},
	}
}

func readHashFields(list yamldoc.Node, fields *forward.Fields) error {
	*fields = 0
	return list.Each(func(n yamldoc.Node) error {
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
