package agent

import (
	"cmp"
	"fmt"
	"io"
	"slices"

	"volur/internal/input"
	"volur/internal/input/yamldoc"
	"volur/service/daemon"
	"volur/switchd/router"
	"volur/topo/graph"
)

// Config is what an agent runs.
type Config struct {
	daemon.Config
	Topology *graph.Topology
	Service  []string
	Routers  []Router
}

// Router is a switch of the topology that Linux forwards for.
type Router struct {
	Switch int
	// Namespace is "" for the agent's own.
	Namespace string
	// Interfaces has that of each port.
	Interfaces []string
}

// NewRouter returns one whose interfaces are named as in a lab.
func NewRouter(t *graph.Topology, sw int, namespace string) Router {
	r := Router{Switch: sw, Namespace: namespace}
	for port := range t.Switches[sw].Ports {
		r.Interfaces = append(r.Interfaces, router.Interface(port))
	}
	return r
}

// LoadConfig reads a config file.
func LoadConfig(path string) (Config, error) { return daemon.Load(path, readConfig) }

func readConfig(file daemon.File, r io.Reader) (c Config, err error) {
	var routers yamldoc.Node
	root, err := c.Read(file, r, "agent", yamldoc.Fields{
		"topology": yamldoc.Into(&c.Topology, file.LoadTopology), "service": daemon.List(&c.Service, daemon.ParseAddress), "routers": yamldoc.Keep(&routers),
	})
	if err == nil && c.Topology != nil {
		err = routers.Each(c.readRouter)
	}
	if err == nil && (len(c.Service) == 0 || c.Key == "" || len(c.Routers) == 0) {
		err = root.Errorf(`the agent needs a topology, a service, a key and a router: add "topology:", "service:", "key:" and "routers:"`)
	}
	return c, err
}

func (c *Config) readRouter(n yamldoc.Node) error {
	var name, namespace string
	var ports yamldoc.Node
	err := n.Fields(yamldoc.Fields{"switch": yamldoc.String(&name), "netns": yamldoc.String(&namespace), "ports": yamldoc.Keep(&ports)})
	sw, unknown := c.Topology.Switch(name)
	switch {
	case cmp.Or(err, unknown) != nil:
		return cmp.Or(err, unknown)
	case !c.Topology.Switches[sw].Hash.IsLinux():
		return input.Errorf("%s is one of Volur's own switches: give it \"kind: linux\" in the topology", name)
	case slices.ContainsFunc(c.Routers, func(other Router) bool { return other.Switch == sw || other.Namespace == namespace }):
		return input.Errorf("%s or its namespace is listed twice: remove one", name)
	}
	r := NewRouter(c.Topology, sw, namespace)
	c.Routers = append(c.Routers, r)
	err = ports.Pairs(func(to string, value yamldoc.Node) error {
		directions, err := c.Topology.Between(name, to)
		if err != nil {
			return err
		} else if len(directions) > 1 {
			return input.Errorf("%d links join %s and %s: pick one, as in %q", len(directions), name, to, graph.WithParallel(to, 1))
		}
		return yamldoc.String(&r.Interfaces[c.Topology.Links[directions[0].Link].Ends[directions[0].Side].Port])(value)
	})
	if err == nil && len(slices.Compact(slices.Sorted(slices.Values(r.Interfaces)))) < len(r.Interfaces) {
		return input.Errorf("two ports of %s have one interface, among %q: name each port's own", name, r.Interfaces)
	}
	return err
}

// YAML writes a config file for routers from NewRouter.
func (c *Config) YAML(topologyFile string) []byte {
	text := fmt.Appendf(nil, "%stopology: %q\nservice: %s\nrouters:\n", c.Config.YAML(), topologyFile, daemon.ListYAML(c.Service))
	for _, r := range c.Routers {
		text = fmt.Appendf(text, "  - {switch: %q, netns: %q}\n", c.Topology.Switches[r.Switch].Name, r.Namespace)
	}
	return text
}
