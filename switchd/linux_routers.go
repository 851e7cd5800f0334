package switchd

import (
	"log/slog"

	"volur/internal/machine/netns"
	"volur/switchd/router"
	"volur/topo/forward"
)

// updateLinuxRouters changes the kernel's routes in each Linux router whose switch state has changed. With nil for
// oldStates it sets all routes. It skips the routers with external routing. The routers' agent, and not switchd,
// reports the result to the service.
func (c *Config) updateLinuxRouters(oldStates, newStates []*forward.State) {
	for sw, namespace := range c.Routers {
		var old *forward.State
		if oldStates != nil {
			old = oldStates[sw]
		}
		if old == newStates[sw] || c.Topology.Switches[sw].ExternalRouting {
			continue
		}

		err := netns.Do(namespace, func() error { return router.Install(c.Topology, sw, old, newStates[sw]) })
		if err != nil {
			slog.Warn("a Linux router has not taken its routes", "switch", c.Topology.Switches[sw].Name, "error", err)
		}
	}
}
