package switchd

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"volur/internal/input"
	"volur/internal/input/yamldoc"
	"volur/switchd/underlay"
	"volur/topo/graph"
)

// Port gives the switch port that sends in direction Out an interface.
type Port struct {
	Out       graph.Direction
	Interface string
}

// Tunnel takes what is sent in direction Out to another machine.
type Tunnel struct {
	Out    graph.Direction
	Remote netip.Addr
	Key    uint32
}

// Runs reports whether a switch is one of this switchd's.
func (c *Config) Runs(sw int) bool { return !c.IsPartial || slices.Contains(c.Switches, sw) }

// A plugger reads where links leave a switchd.
type plugger struct {
	*Config
	plugged    map[graph.Direction]bool
	interfaces map[string]bool
}

func (c *Config) readPlugs(switches, routers, ports, tunnels, root yamldoc.Node) error {
	p := plugger{c, map[graph.Direction]bool{}, map[string]bool{}}
	c.IsPartial, c.Routers = switches.Given(), map[int]string{}
	err := cmp.Or(switches.Each(func(n yamldoc.Node) error {
		c.Switches = append(c.Switches, 0)
		return yamldoc.Into(&c.Switches[len(c.Switches)-1], c.Topology.Switch)(n)
	}), routers.Pairs(p.readRouter), ports.Each(p.readPort), tunnels.Each(p.readTunnel))
	if err != nil {
		return err
	}
	if len(c.Ports)+len(c.Tunnels) == 0 && c.IsPartial {
		return root.Errorf("no link leaves these switches: add ports or tunnels")
	}
	return root.Place(p.checkAllPlugged())
}

func (p plugger) readRouter(name string, n yamldoc.Node) error {
	sw, err := p.Topology.Switch(name)
	if err != nil {
		return err
	} else if !p.Topology.Switches[sw].Hash.IsLinux() || !p.Runs(sw) {
		return input.Errorf("%s is no Linux router of this switchd's: give it \"kind: linux\", or remove it here", name)
	}
	p.Routers[sw], err = n.Text()
	return err
}

func (p plugger) checkAllPlugged() error {
	for index, sw := range p.Topology.Switches {
		isRouter := p.Routers[index] != ""
		if sw.Hash.IsLinux() && p.Runs(index) && !isRouter {
			return input.Errorf("%s is a Linux router: list the switches without it under switches, or give its namespace under routers", sw.Name)
		}
		for _, port := range sw.Ports {
			out, peer := port.Out(), p.Topology.NodeName(port.Peer.Node)
			switch leaves := port.Peer.IsHost || !p.Runs(port.Peer.Index) || p.plugged[out.Reversed()]; {
			case isRouter && (!p.plugged[out.Reversed()] || port.Peer.IsHost && !p.plugged[out]):
				return input.Errorf("the link of the Linux router %s to %s needs an interface towards the router, and towards any host: add them under ports", sw.Name, peer)
			case isRouter:
			case p.Runs(index) && leaves && !p.plugged[out]:
				return input.Errorf("a port has no interface: add {switch: %s, to: %s, interface: …} under ports, or a tunnel", sw.Name, peer)
			case p.Runs(index) && port.Peer.IsHost && p.plugged[out.Reversed()]:
				return input.Errorf("%s runs here, so its host %s needs no tunnel to it: remove that", sw.Name, peer)
			case !p.Runs(index) && p.plugged[out] != (port.Peer.IsHost && p.plugged[out.Reversed()]):
				return input.Errorf("%s runs elsewhere: only a host of it can be here, with both a port and a tunnel from that host, so add one or remove the other", sw.Name)
			}
		}
	}
	return nil
}

// plug takes the one direction from one node to another.
func (p plugger) plug(from, to string) (graph.Direction, error) {
	directions, err := p.Topology.Between(from, to)
	switch {
	case err != nil:
		return graph.Direction{}, err
	case len(directions) > 1:
		return graph.Direction{}, input.Errorf("%d links join %s and %s: pick one, as in %q", len(directions), from, to, graph.WithParallel(to, 1))
	case p.plugged[directions[0]]:
		return graph.Direction{}, input.Errorf("this port is listed twice: remove one")
	}
	p.plugged[directions[0]] = true
	return directions[0], nil
}

func (p plugger) readPort(n yamldoc.Node) error {
	var sw, to, name string
	if err := n.Fields(yamldoc.Fields{"switch": yamldoc.String(&sw), "to": yamldoc.String(&to), "interface": yamldoc.String(&name)}); err != nil {
		return err
	}
	if sw == "" || to == "" || name == "" {
		return input.Errorf("a port needs all of switch, to and interface")
	}
	if p.interfaces[name] {
		return input.Errorf("the interface %q is listed twice: remove one", name)
	}
	router, unknown := p.Topology.Switch(to) // a host's link to one has a port at each end
	if _, err := p.Topology.Switch(sw); err != nil && (unknown != nil || p.Routers[router] == "") {
		return err
	}
	out, err := p.plug(sw, to)
	p.interfaces[name] = true
	p.Ports = append(p.Ports, Port{out, name})
	return err
}

func (p plugger) readTunnel(n yamldoc.Node) (err error) {
	var from, to string
	var t Tunnel
	err = n.Fields(yamldoc.Fields{
		"from": yamldoc.String(&from), "to": yamldoc.String(&to), "remote": yamldoc.Into(&t.Remote, underlay.ParseAddress), "key": yamldoc.Int(&t.Key, "key", 0, 1<<32-1),
	})
	switch {
	case err != nil:
		return err
	case from == "" || to == "" || !t.Remote.IsValid():
		return input.Errorf("a tunnel needs all of from, to and remote")
	case slices.ContainsFunc(p.Tunnels, func(other Tunnel) bool { return other.Remote == t.Remote && other.Key == t.Key }):
		return input.Errorf("another tunnel to %v has the key %d: give each its own", t.Remote, t.Key)
	}
	t.Out, err = p.plug(from, to)
	p.Tunnels = append(p.Tunnels, t)
	return err
}

func (c *Config) writePlugs(b *bytes.Buffer) {
	ends := func(d graph.Direction) (from, to string) {
		from, to = c.Topology.Ends(d)
		return from, graph.WithParallel(to, c.Topology.Links[d.Link].Parallel)
	}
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
		from, to := ends(port.Out)
		fmt.Fprintf(b, "  - {switch: %q, to: %q, interface: %q}\n", from, to, port.Interface)
	}
	b.WriteString("tunnels:\n")
	for _, t := range c.Tunnels {
		from, to := ends(t.Out)
		fmt.Fprintf(b, "  - {from: %q, to: %q, remote: %v, key: %d}\n", from, to, t.Remote, t.Key)
	}
}
