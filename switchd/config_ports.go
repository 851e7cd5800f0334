package switchd

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"

	"volur/internal/input"
	"volur/internal/input/yamldoc"
	"volur/switchd/underlay"
	"volur/topo/graph"
)

// Port attaches an interface to the switch port that sends in link direction Out.
type Port struct {
	Out       graph.Direction
	Interface string
	// Offload says that the interface is a TAP with offloads, which leads to a host. Otherwise AF_XDP attaches to it.
	Offload bool
	// HostNamespace is the network namespace of the host behind the port, if switchd is to keep up its routes.
	HostNamespace string
}

// Tunnel carries the frames of link direction Out to another machine.
type Tunnel struct {
	Out graph.Direction
	// Remote is the other machine's address.
	Remote netip.Addr
	// Key is the GRE key, which tells this tunnel from the others to that machine.
	Key uint32
}

// wiringSections holds the sections of a config file that say which switches run here, and where their links leave
// switchd. These sections name nodes, so they are read after the topology.
type wiringSections struct {
	switches, routers, ports, tunnels yamldoc.Node
}

// A wiringReader reads those sections into a Config.
type wiringReader struct {
	*Config
	// attached has the link directions that have been given a port or a tunnel.
	attached map[graph.Direction]bool
	// usedInterfaces has the names of the ports' interfaces.
	usedInterfaces map[string]bool
}

func (c *Config) readWiring(sections wiringSections, root yamldoc.Node) error {
	c.IsPartial = sections.switches.Given()
	c.Routers = map[int]string{}
	r := wiringReader{Config: c, attached: map[graph.Direction]bool{}, usedInterfaces: map[string]bool{}}
	err := cmp.Or(
		sections.switches.Each(r.readSwitch),
		sections.routers.Pairs(r.readRouter),
		sections.ports.Each(r.readPort),
		sections.tunnels.Each(r.readTunnel),
	)
	if err != nil {
		return err
	}

	if c.IsPartial && len(c.Ports)+len(c.Tunnels) == 0 {
		return root.Errorf("no link leaves these switches: add ports or tunnels")
	}
	return root.Place(r.checkSwitches())
}

func (r wiringReader) readSwitch(n yamldoc.Node) error {
	var sw int
	err := yamldoc.Into(&sw, r.Topology.Switch)(n)
	r.Switches = append(r.Switches, sw)
	return err
}

func (r wiringReader) readRouter(name string, namespace yamldoc.Node) error {
	sw, err := r.Topology.Switch(name)
	if err != nil {
		return err
	}
	if !r.Topology.Switches[sw].Hash.IsLinux() || !r.Runs(sw) {
		return input.Errorf(`%s is not a Linux router that this switchd runs: `+
			`give it "kind: linux", or remove it from routers`, name)
	}
	r.Routers[sw], err = namespace.Text()
	return err
}

func (r wiringReader) readPort(n yamldoc.Node) error {
	var from, to, name, hostNamespace string
	var offload bool
	err := n.Fields(yamldoc.Fields{
		"switch":     yamldoc.String(&from),
		"to":         yamldoc.String(&to),
		"interface":  yamldoc.String(&name),
		"offload":    yamldoc.Bool(&offload),
		"host_netns": yamldoc.String(&hostNamespace),
	})
	switch {
	case err != nil:
		return err
	case from == "" || to == "" || name == "":
		return input.Errorf("a port needs all of switch, to and interface, " +
			"such as {switch: s1, to: h1, interface: eth1}")
	case r.usedInterfaces[name]:
		return input.Errorf("the interface %q is listed twice: remove one", name)
	}
	// A link between a host and a Linux router has a port at each end, so there "switch" may name the host.
	if _, err := r.Topology.Switch(from); err != nil && !r.isRouter(to) {
		return err
	}

	out, err := r.attach(from, to)
	if err == nil && offload && !r.Topology.Links[out.Link].Ends[1-out.Side].IsHost {
		return input.Errorf("only a port to a host can have offloads, and %s is a switch: remove offload", to)
	}
	if err == nil && hostNamespace != "" && !r.Topology.Links[out.Link].Ends[1-out.Side].IsHost {
		return input.Errorf("only a port to a host can have host_netns, and %s is a switch: remove it", to)
	}
	r.usedInterfaces[name] = true
	r.Ports = append(r.Ports, Port{Out: out, Interface: name, Offload: offload, HostNamespace: hostNamespace})
	return err
}

// isRouter reports whether a name is listed under routers.
func (r wiringReader) isRouter(name string) bool {
	sw, err := r.Topology.Switch(name)
	return err == nil && r.Routers[sw] != ""
}

func (r wiringReader) readTunnel(n yamldoc.Node) error {
	var from, to string
	var tunnel Tunnel
	err := n.Fields(yamldoc.Fields{
		"from":   yamldoc.String(&from),
		"to":     yamldoc.String(&to),
		"remote": yamldoc.Into(&tunnel.Remote, underlay.ParseAddress),
		"key":    yamldoc.Int(&tunnel.Key, "key", 0, math.MaxUint32),
	})
	clashes := func(other Tunnel) bool { return other.Remote == tunnel.Remote && other.Key == tunnel.Key }
	switch {
	case err != nil:
		return err
	case from == "" || to == "" || !tunnel.Remote.IsValid():
		return input.Errorf("a tunnel needs all of from, to and remote, " +
			"such as {from: s1, to: s2, remote: 198.51.100.2}")
	case slices.ContainsFunc(r.Tunnels, clashes):
		return input.Errorf("another tunnel to %v has the key %d: give each its own", tunnel.Remote, tunnel.Key)
	}

	tunnel.Out, err = r.attach(from, to)
	r.Tunnels = append(r.Tunnels, tunnel)
	return err
}

// attach finds the one link direction from one node to another, and marks it as attached.
func (r wiringReader) attach(from, to string) (graph.Direction, error) {
	directions, err := r.Topology.Between(from, to)
	switch {
	case err != nil:
		return graph.Direction{}, err
	case len(directions) > 1:
		return graph.Direction{}, input.Errorf("%d links join %s and %s: pick one, as in %q",
			len(directions), from, to, graph.WithParallel(to, 1))
	case r.attached[directions[0]]:
		return graph.Direction{}, input.Errorf("this port is listed twice: remove one")
	}
	r.attached[directions[0]] = true
	return directions[0], nil
}

// checkSwitches checks that every link that leaves switchd has a port or a tunnel, and that no other link has one.
func (r wiringReader) checkSwitches() error {
	for index, sw := range r.Topology.Switches {
		if sw.Hash.IsLinux() && r.Runs(index) && r.Routers[index] == "" {
			return input.Errorf("%s is a Linux router: list the switches without it under switches, "+
				"or give its namespace under routers", sw.Name)
		}
		for port := range sw.Ports {
			if err := r.checkPort(index, port); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r wiringReader) checkPort(sw, portIndex int) error {
	name := r.Topology.Switches[sw].Name
	port := r.Topology.Switches[sw].Ports[portIndex]
	neighbour := r.Topology.NodeName(port.Peer.Node)
	toHost := port.Peer.IsHost
	outAttached := r.attached[port.Out()]
	inAttached := r.attached[port.Out().Reversed()]

	switch {
	case r.Routers[sw] != "":
		if !inAttached || toHost && !outAttached {
			return input.Errorf("the link of the Linux router %s to %s needs an interface towards the router, "+
				"and towards any host: add them under ports", name, neighbour)
		}
	case r.Runs(sw):
		leavesSwitchd := toHost || !r.Runs(port.Peer.Index) || inAttached
		if leavesSwitchd && !outAttached {
			return input.Errorf("a port has no interface: "+
				"add {switch: %s, to: %s, interface: …} under ports, or a tunnel", name, neighbour)
		}
		if toHost && inAttached {
			return input.Errorf("%s runs here, so its host %s needs no tunnel to it: remove the tunnel",
				name, neighbour)
		}
	case outAttached != (toHost && inAttached):
		return input.Errorf("%s runs elsewhere: only a host of it can be here, "+
			"with both a port and a tunnel from that host, so add one or remove the other", name)
	}
	return nil
}

// writeWiring writes the sections that readWiring reads.
func (c *Config) writeWiring(b *bytes.Buffer) {
	if c.IsPartial {
		b.WriteString("switches: [")
		for _, sw := range c.Switches {
			fmt.Fprintf(b, "%q, ", c.Topology.Switches[sw].Name)
		}
		b.WriteString("]\n")
	}

	b.WriteString("routers:\n")
	for _, sw := range slices.Sorted(maps.Keys(c.Routers)) {
		fmt.Fprintf(b, "  %q: %q\n", c.Topology.Switches[sw].Name, c.Routers[sw])
	}

	b.WriteString("ports:\n")
	for _, port := range c.Ports {
		from, to := endNames(c.Topology, port.Out)
		fmt.Fprintf(b, "  - {switch: %q, to: %q, interface: %q, offload: %t, host_netns: %q}\n",
			from, to, port.Interface, port.Offload, port.HostNamespace)
	}

	b.WriteString("tunnels:\n")
	for _, tunnel := range c.Tunnels {
		from, to := endNames(c.Topology, tunnel.Out)
		fmt.Fprintf(b, "  - {from: %q, to: %q, remote: %v, key: %d}\n", from, to, tunnel.Remote, tunnel.Key)
	}
}
