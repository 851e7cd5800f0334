package switchd

import (
	"errors"
	"log/slog"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"volur/dataplane/drop"
	"volur/internal/machine/netns"
	"volur/switchd/router"
	"volur/topo/graph"
)

// carriers takes the carrier away from the routers with external routing while their links are down, since that is how
// a routing daemon learns of it. A veth has a carrier only while both its ends are up, so it sets switchd's end down.
type carriers struct {
	config *Config
	// byLink has the ports that lead to such routers.
	byLink map[int][]*routerPort

	mutex sync.Mutex
}

// A routerPort is a port that leads to a router with external routing.
type routerPort struct {
	*portInterface
	// isHeldDown says that switchd has set the port's interface down.
	isHeldDown bool
	// dropsWhenHeld is the router's count of transmit drops at that time.
	dropsWhenHeld uint64
	// dropsWithoutCarrier is how much that count grew in all the earlier times that the port was held down.
	dropsWithoutCarrier uint64
}

// controlsCarrier reports whether a port leads to a router whose carrier switchd takes away.
func (c *Config) controlsCarrier(port Port) bool {
	farEnd := c.farEnd(port)
	return !farEnd.IsHost && c.Routers[farEnd.Index] != "" && c.Topology.Switches[farEnd.Index].ExternalRouting
}

func (c *Config) farEnd(port Port) graph.End {
	return c.Topology.Links[port.Out.Link].Ends[1-port.Out.Side]
}

// releaseCarriers sets up the interfaces that an earlier switchd may have left down, so that this one can attach to
// them. The caller must be in the ports' namespace.
func releaseCarriers(config *Config) {
	for _, port := range config.Ports {
		if config.controlsCarrier(port) {
			// If this fails, findInterfaces says what is wrong with the interface.
			_ = netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: port.Interface}})
		}
	}
}

func newCarriers(config *Config, ports *interfaces) *carriers {
	cs := &carriers{config: config, byLink: map[int][]*routerPort{}}
	for _, p := range ports.byIndex {
		if config.controlsCarrier(p.Port) {
			cs.byLink[p.Out.Link] = append(cs.byLink[p.Out.Link], &routerPort{portInterface: p})
		}
	}
	return cs
}

// set takes the carrier away from the routers at the ends of a link, or gives it back.
func (cs *carriers) set(link int, down bool) {
	cs.mutex.Lock()
	defer cs.mutex.Unlock()

	for _, p := range cs.byLink[link] {
		var err error
		if down {
			err = netns.DoOrHere(cs.config.PortsNamespace, p.holdDown)
		} else {
			err = errors.Join(cs.restoreNeighbours(p), netns.DoOrHere(cs.config.PortsNamespace, p.release))
		}
		if err != nil {
			slog.Warn("a router's carrier has not followed its link", "interface", p.Interface, "error", err)
		}
	}
}

// restoreNeighbours gives a router back the neighbour entries that it lost if its own interface was set down.
func (cs *carriers) restoreNeighbours(p *routerPort) error {
	end := cs.config.farEnd(p.Port)
	return netns.Do(cs.config.Routers[end.Index], func() error {
		return router.SetNeighbours(cs.config.Topology, end.Index, end.Port)
	})
}

// holdDown must be called in the ports' namespace. It leaves up a port whose router has set its own end down,
// because only a port that is up shows when that end comes back.
func (p *routerPort) holdDown() error {
	link, err := netlink.LinkByName(p.Interface)
	if err != nil || link.Attrs().RawFlags&unix.IFF_LOWER_UP == 0 {
		return err
	}
	p.dropsWhenHeld, _ = p.peerTXDrops()
	p.isHeldDown = true
	return netlink.LinkSetDown(link)
}

// release must be called in the ports' namespace.
func (p *routerPort) release() error {
	if !p.isHeldDown {
		return nil
	}
	err := netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: p.Interface}})
	if total, ok := p.peerTXDrops(); ok {
		p.dropsWithoutCarrier += total - p.dropsWhenHeld
	}
	p.isHeldDown = false
	return err
}

// excuseDrops moves what the routers lost for lack of a carrier from their veths' drops to their links', since the
// model would have lost those frames too.
func (cs *carriers) excuseDrops(drops map[externalDrop]uint64) map[externalDrop]uint64 {
	cs.mutex.Lock()
	defer cs.mutex.Unlock()

	for _, ports := range cs.byLink {
		for _, p := range ports {
			fromRouter := p.Out.Reversed()
			total := drops[externalDrop{fromRouter, drop.Veth}]
			excused := p.dropsWithoutCarrier
			if p.isHeldDown {
				excused += total - min(total, p.dropsWhenHeld)
			}
			excused = min(excused, total)
			drops[externalDrop{fromRouter, drop.Veth}] = total - excused
			drops[externalDrop{fromRouter, drop.LinkDown}] += excused
		}
	}
	return drops
}
