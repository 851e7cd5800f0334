package lab

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/vishvananda/netlink"

	"volur/dataplane"
	"volur/dataplane/ethtool"
	"volur/internal/input"
	"volur/internal/machine/netns"
	"volur/switchd/agent"
	"volur/switchd/router"
	"volur/topo/graph"
	"volur/topo/routing"
)

// planRouters is for the switches that Linux forwards for. Their links still pass through switchd, which models them.
func (p *Plan) planRouters(Options) error {
	t := p.config.Topology
	p.agent = agent.Config{Config: p.daemonConfig("agent"), Service: p.config.Service}
	p.config.Routers = map[int]string{}
	for _, sw := range t.LinuxSwitches() {
		name := t.Switches[sw].Name
		if p.spread != nil {
			return input.Errorf("%s is a Linux router, and a lab on several machines has none: raise it on one, or make that switch external", name)
		} else if p.config.Balance != dataplane.BalanceOff {
			return input.Errorf("%s is a Linux router, which would lose the tags that %s needs: balance by ecmp", name, p.balance)
		}
		for _, port := range t.Switches[sw].Ports {
			if link := &t.Links[port.Link]; link.Weight > router.MostWeight || link.Interfaces != [2]string{} {
				return input.Errorf("%s is a Linux router, so its link to %s can have no interfaces, and no weight above %d: change the link", name, t.NodeName(port.Peer.Node), router.MostWeight)
			}
		}
		p.config.Routers[sw] = hostNamespace(p.name, name)
		p.agent.Topology = t
		p.agent.Routers = append(p.agent.Routers, agent.NewRouter(t, sw, p.config.Routers[sw]))
	}
	return nil
}

func (p *Plan) isRouter(n graph.Node) bool { return !n.IsHost && p.config.Routers[n.Index] != "" }

// routers lists the switches that are namespaces.
func (d *Description) routers() []Switch {
	return slices.DeleteFunc(slices.Clone(d.Switches), func(sw Switch) bool { return sw.Namespace == "" })
}

func (p *Plan) makeRouter(fabric *netlink.Handle, routes *routing.Router, sw int) error {
	t, namespace := p.config.Topology, p.config.Routers[sw]
	err := netns.Create(namespace, func() error {
		file, fileErr := os.Open(netns.Path(namespace))
		tool, toolErr := ethtool.Open()
		if err := errors.Join(fileErr, toolErr, router.Prepare(t.Switches[sw].Hash)); err != nil {
			return err
		}
		defer file.Close()
		defer tool.Close()
		for index, port := range t.Switches[sw].Ports {
			in := port.Out().Reversed()
			veth := p.veth(in, router.Interface(index))
			mac := t.SwitchAddrs(sw).MAC()
			veth.PeerNamespace = netlink.NsFd(file.Fd())
			veth.PeerHardwareAddr = mac[:]
			veth.Index = hostVethIndex(t, len(t.Hosts)) + in.Index()
			if err := fabric.LinkAdd(veth); err != nil {
				return fmt.Errorf("make a veth (needs CONFIG_VETH): %w", err)
			} else if err := tool.SetOffloads(veth.PeerName, false); err != nil {
				return err
			}
		}
		if err := router.Configure(t, sw); err != nil {
			return err
		}
		return router.Install(t, sw, nil, routes.State(sw))
	})
	if err != nil {
		return fmt.Errorf("router %s: %w", t.Switches[sw].Name, err)
	}
	return nil
}
