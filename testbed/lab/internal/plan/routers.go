package plan

import (
	"volur/dataplane"
	"volur/internal/input"
	"volur/switchd/agent"
	"volur/switchd/router"
	"volur/testbed/lab/internal/naming"
	"volur/topo/graph"
)

// planRouters gives each Linux router a namespace, and has the agent watch it.
// The kernel forwards for such a switch, but its links still pass through switchd, which models them.
func (p *Plan) planRouters() error {
	t := p.Topology()
	p.Agent = agent.Config{Config: p.commonConfig(naming.Agent), Service: p.Switchd.Service}
	p.Switchd.Routers = map[int]string{}

	for _, sw := range t.LinuxSwitches() {
		if err := p.checkRouter(&t.Switches[sw]); err != nil {
			return err
		}
		namespace := naming.NodeNamespace(p.Name, t.Switches[sw].Name)
		p.Switchd.Routers[sw] = namespace
		p.Agent.Topology = t
		p.Agent.Routers = append(p.Agent.Routers, agent.NewRouter(t, sw, namespace))
	}
	return nil
}

// checkRouter refuses a Linux router that the lab's options or the router's links do not allow.
func (p *Plan) checkRouter(sw *graph.Switch) error {
	if p.Distribution != nil {
		return input.Errorf("%s is a Linux router, which a distributed lab cannot have: "+
			"bring the lab up on one machine, or make that switch external", sw.Name)
	}
	if p.Switchd.Balance != dataplane.BalanceOff {
		return input.Errorf(
			"%s is a Linux router, which would lose the congestion tags that %s needs: use --balance ecmp",
			sw.Name, p.balance)
	}
	if sw.ExternalRouting && p.Options.NoDissemination {
		return input.Errorf("%s has external routing, so the first version of its state has no routes, "+
			"and the hosts would never learn any: turn dissemination on", sw.Name)
	}

	t := p.Topology()
	for _, port := range sw.Ports {
		link := &t.Links[port.Link]
		if link.Weight > router.MaxWeight || namesInterfaces(link) {
			return input.Errorf("%s is a Linux router, so its link to %s can have no interfaces, "+
				"and no weight above %d: change the link", sw.Name, t.NodeName(port.Peer.Node), router.MaxWeight)
		}
	}
	return nil
}

func (p *Plan) isRouter(node graph.Node) bool {
	return !node.IsHost && p.Switchd.Routers[node.Index] != ""
}

// routingWarnings lists what may keep the routers with external routing from having the routes that they need.
func (p *Plan) routingWarnings() []string {
	warnings := p.Topology().RoutingWarnings()
	hasExternalRouting := len(p.Topology().ExternallyRouted()) > 0
	switch hasCommand := p.Options.RouterCommand != ""; {
	case hasCommand && !hasExternalRouting:
		return append(warnings, "no router has external routing, so the router command does not run: "+
			"add --linux and --routing external")
	case !hasCommand && hasExternalRouting:
		return append(warnings, "the routers with external routing have no routes until you set some: "+
			"start their daemons with `volur exec`, or with --router-command")
	}
	return warnings
}
