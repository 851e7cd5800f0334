package switchd

import (
	"log/slog"

	"volur/internal/machine/netns"
	"volur/switchd/router"
	"volur/topo/forward"
)

// installRoutes has the kernel of each Linux router follow a change in its state. It is their agent that tells the service.
func (c *Config) installRoutes(old, states []*forward.State) {
	for sw, namespace := range c.Routers {
		var before *forward.State
		if old != nil {
			before = old[sw]
		}
		if before == states[sw] {
			continue
		}
		if err := netns.Do(namespace, func() error { return router.Install(c.Topology, sw, before, states[sw]) }); err != nil {
			slog.Warn("a Linux router has not taken its routes", "switch", c.Topology.Switches[sw].Name, "error", err)
		}
	}
}
