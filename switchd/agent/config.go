package agent

import (
	"fmt"
	"io"
	"slices"

	"volur/internal/input"
	"volur/internal/input/yamldoc"
	"volur/service/daemon"
	"volur/switchd/router"
	"volur/topo/graph"
)

// Config says which routers an agent watches, and where it reports them.
type Config struct {
	daemon.Config
	Topology *graph.Topology
	// Service has the address of the service, or of each of its replicas.
	Service []string
	Routers []Router
}

// Router is a switch of the topology whose forwarding is done by Linux.
type Router struct {
	// Switch is an index into Topology.Switches.
	Switch int
	// Namespace is the router's network namespace, or "" for the agent's own.
	Namespace string
	// Interfaces has the name of each port's interface.
	Interfaces []string
}

// NewRouter returns a Router whose interfaces are named as in a lab.
func NewRouter(t *graph.Topology, sw int, namespace string) Router {
	r := Router{Switch: sw, Namespace: namespace}
	for port := range t.Switches[sw].Ports {
		r.Interfaces = append(r.Interfaces, router.Interface(port))
	}
	return r
}

// LoadConfig reads and checks a config file.
func LoadConfig(path string) (Config, error) { return daemon.Load(path, readConfig) }

func readConfig(file daemon.File, r io.Reader) (c Config, err error) {
	var routers yamldoc.Node
	root, err := c.Read(file, r, "agent", yamldoc.Fields{
		"topology": yamldoc.Into(&c.Topology, file.LoadTopology),
		"service":  daemon.List(&c.Service, daemon.ParseAddress),
		"routers":  yamldoc.Keep(&routers),
	})
	if err == nil && c.Topology != nil {
		err = routers.Each(c.readRouter)
	}
	if err == nil && (len(c.Service) == 0 || c.Key == "" || len(c.Routers) == 0) {
		err = root.Errorf(`the agent needs a topology, a service, a key and a router: ` +
			`add "topology:", "service:", "key:" and "routers:"`)
	}
	return c, err
}

func (c *Config) readRouter(n yamldoc.Node) error {
	var name, namespace string
	var ports yamldoc.Node
	err := n.Fields(yamldoc.Fields{
		"switch": yamldoc.String(&name),
		"netns":  yamldoc.String(&namespace),
		"ports":  yamldoc.Keep(&ports),
	})
	if err != nil {
		return err
	}

	sw, err := c.Topology.Switch(name)
	clashes := func(other Router) bool { return other.Switch == sw || other.Namespace == namespace }
	switch {
	case err != nil:
		return err
	case !c.Topology.Switches[sw].Hash.IsLinux():
		return input.Errorf(`%s is one of Volur's own switches: give it "kind: linux" in the topology`, name)
	case slices.ContainsFunc(c.Routers, clashes):
		return input.Errorf("%s or its namespace is listed twice: remove one", name)
	}

	r := NewRouter(c.Topology, sw, namespace)
	err = ports.Pairs(func(neighbour string, value yamldoc.Node) error {
		port, err := c.portTowards(name, neighbour)
		if err != nil {
			return err
		}
		return yamldoc.String(&r.Interfaces[port])(value)
	})
	if err != nil {
		return err
	}
	distinct := slices.Compact(slices.Sorted(slices.Values(r.Interfaces)))
	if len(distinct) < len(r.Interfaces) {
		return input.Errorf("two ports of %s have one interface, among %q: name each port's own", name, r.Interfaces)
	}
	c.Routers = append(c.Routers, r)
	return nil
}

// portTowards returns the index of the one port of a switch that leads to a neighbour.
func (c *Config) portTowards(sw, neighbour string) (int, error) {
	directions, err := c.Topology.Between(sw, neighbour)
	if err != nil {
		return 0, err
	}
	if len(directions) > 1 {
		return 0, input.Errorf("%d links join %s and %s: pick one, as in %q",
			len(directions), sw, neighbour, graph.WithParallel(neighbour, 1))
	}
	d := directions[0]
	return c.Topology.Links[d.Link].Ends[d.Side].Port, nil
}

// YAML returns the text of a config file for c that takes its topology from the given file. It leaves out the
// interfaces, so they must be named as NewRouter names them.
func (c *Config) YAML(topologyFile string) []byte {
	text := fmt.Appendf(nil, "%stopology: %q\n", c.Config.YAML(), topologyFile)
	text = fmt.Appendf(text, "service: %s\nrouters:\n", daemon.ListYAML(c.Service))
	for _, r := range c.Routers {
		text = fmt.Appendf(text, "  - {switch: %q, netns: %q}\n", c.Topology.Switches[r.Switch].Name, r.Namespace)
	}
	return text
}
