package format

import (
	"errors"
	"path/filepath"
	"time"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/internal/input/yamldoc"
	"volur/topo/graph"
)

const (
	// yamlVersion is the version of Volur's YAML format.
	yamlVersion    = 1
	maxConvergence = time.Minute
)

// A yamlReader reads a topology in Volur's own format.
type yamlReader struct {
	builder *graph.Builder
	// folder is where the file's relative paths begin.
	folder       string
	hostDefaults graph.Runtime
	// switchDefaults is read anew for each switch, before the switch's own keys.
	switchDefaults yamldoc.Node
	linkDefaults   graph.LinkSettings
	defaultLoss    units.Range[float64]
	// linksRead is the index of the next link.
	linksRead int
	// declared has the place in the file of each host and switch, by name.
	declared map[string]yamldoc.Node
}

func readYAML(file string, root yamldoc.Node) (*graph.Topology, error) {
	if err := root.CheckVersion(yamlVersion); err != nil {
		return nil, err
	}
	return readSections(file, root)
}

// ReadInline reads a topology in Volur's format that is the value n in another YAML file. It needs no version of its
// own. Relative paths begin at the file's folder.
func ReadInline(file string, n yamldoc.Node) (*graph.Topology, error) {
	if n.Value("version").Given() {
		return readYAML(file, n)
	}
	return readSections(file, n)
}

func readSections(file string, root yamldoc.Node) (*graph.Topology, error) {
	// The sections depend on each other, so they are read in a fixed order, whatever their order in the file.
	var defaults, switches, hosts, links yamldoc.Node
	name := defaultName(file)
	convergence := graph.DefaultConvergence
	err := root.Fields(yamldoc.Fields{
		"version":     yamldoc.Skip,
		"name":        yamldoc.String(&name),
		"convergence": yamldoc.Into(&convergence, parseConvergence),
		"defaults":    yamldoc.Example("{link: {rate: 10Gbit}}", yamldoc.Keep(&defaults)),
		"switches":    yamldoc.Example("[s1, s2]", yamldoc.Keep(&switches)),
		"hosts":       yamldoc.Example("[h1, h2]", yamldoc.Keep(&hosts)),
		"links":       yamldoc.Example("[[h1, s1], {endpoints: [s1, s2], rate: 1Gbit}]", yamldoc.Keep(&links)),
	})
	if err != nil {
		return nil, err
	}

	r := yamlReader{
		builder:      graph.NewBuilder(name, convergence),
		folder:       filepath.Dir(file),
		linkDefaults: graph.DefaultLink(),
		declared:     map[string]yamldoc.Node{},
	}
	if err := r.readDefaults(defaults); err != nil {
		return nil, err
	}
	if err := switches.Each(r.readSwitch); err != nil {
		return nil, err
	}
	if err := hosts.Each(r.readHost); err != nil {
		return nil, err
	}
	if err := links.Each(r.readLink); err != nil {
		return nil, err
	}
	return r.finish(root)
}

func parseConvergence(text string) (time.Duration, error) {
	d, err := units.ParseDuration(text)
	if err == nil && d > maxConvergence {
		return 0, input.Errorf("convergence %v is above the limit of %v: shorten it", d, maxConvergence)
	}
	return d, err
}

// finish returns the topology. An error about a node gets the line on which that node is declared.
func (r *yamlReader) finish(root yamldoc.Node) (*graph.Topology, error) {
	t, err := r.builder.Finish()
	if nodeErr, isAboutNode := errors.AsType[graph.NodeError](err); isAboutNode {
		return nil, r.declared[nodeErr.Node].Place(err)
	}
	if err != nil {
		return nil, root.Place(err)
	}
	return t, nil
}

func (r *yamlReader) readDefaults(defaults yamldoc.Node) error {
	return defaults.Fields(yamldoc.Fields{
		"link": func(n yamldoc.Node) error {
			return n.WithExample("{rate: 10Gbit, delay: 5us}").Fields(linkFields(&r.linkDefaults, &r.defaultLoss))
		},
		"host": func(n yamldoc.Node) error {
			return n.WithExample("{image: alpine}").Fields(r.runtimeFields(&r.hostDefaults))
		},
		"switch": func(n yamldoc.Node) error {
			r.switchDefaults = n
			// This only checks the keys. readSwitch applies them.
			return n.WithExample("{hash: crc16}").Fields(forwardingFields(new(graph.Forwarding), new(string)))
		},
	})
}

// readNode reads a host or a switch, which is either a bare name or a mapping with a name and the given fields.
// In the second case it adds "name" to fields.
func (r *yamlReader) readNode(n yamldoc.Node, fields yamldoc.Fields) (name string, err error) {
	if n.IsScalar() {
		name, err = n.Text()
	} else {
		fields["name"] = yamldoc.String(&name)
		err = n.Fields(fields)
		if err == nil && name == "" {
			err = n.Errorf("the node has no name: add one, as in {name: a}")
		}
	}
	r.declared[name] = n
	return name, err
}
