package network

import (
	"fmt"

	"volur/dataplane/ethtool"
	"volur/internal/machine/netns"
	"volur/switchd/router"
	"volur/topo/routing"
)

// makeRouter makes a Linux router: its namespace, a veth for each of its links, its addresses and any routes.
func (b *builder) makeRouter(sw int, routes *routing.Router) error {
	t := b.topology
	namespace := b.plan.Switchd.Routers[sw]
	err := netns.Create(namespace, func() error {
		if err := router.Prepare(t.Switches[sw].Forwarding); err != nil {
			return err
		}
		if err := b.attachRouter(sw, namespace); err != nil {
			return err
		}
		if err := router.Configure(t, sw); err != nil {
			return err
		}
		if t.Switches[sw].ExternalRouting {
			return nil
		}
		return router.Install(t, sw, nil, routes.State(sw))
	})
	if err != nil {
		return fmt.Errorf("router %s: %w", t.Switches[sw].Name, err)
	}
	return nil
}

// attachRouter makes a veth from the fabric namespace to each port of a router. It runs in the router's namespace.
func (b *builder) attachRouter(sw int, namespace string) error {
	tool, err := ethtool.Open()
	if err != nil {
		return err
	}
	defer tool.Close()

	mac := b.topology.SwitchAddrs(sw).MAC()
	for index, port := range b.topology.Switches[sw].Ports {
		towardsRouter := port.Out().Reversed()
		routerEnd := nodeEnd{namespace: namespace, name: router.Interface(index), mac: mac[:]}
		if err := b.makeVethToNode(towardsRouter, routerVethIndex(b.topology, towardsRouter), routerEnd); err != nil {
			return err
		}
		if err := tool.SetOffloads(routerEnd.name, false); err != nil {
			return err
		}
	}
	return nil
}
