package switchd

import (
	"volur/dataplane/drop"
	"volur/internal/input"
	"volur/internal/machine"
	"volur/topo/graph"
)

// interfaces is the kernel's view of the ports: whether each has a carrier, and what its veth has dropped.
type interfaces struct {
	topology  *graph.Topology
	namespace string
	// byIndex has the ports by their interface index.
	byIndex map[int]*portInterface
	// byLowerIndex has the ports that have a lowerIndex.
	byLowerIndex map[int]*portInterface
	// hosts has the managed hosts by the ID of their namespace.
	hosts map[int][]*managedHost
}

type portInterface struct {
	Port
	// peerIndex is the interface index of a veth's other end. It is 0 if the interface is not a veth.
	peerIndex int
	// peerNamespaceID is the ID of that end's namespace. It is negative if both ends share a namespace.
	peerNamespaceID int
	// lowerIndex is the interface index of the device on which a host has a macvlan, or 0. That is the port's TAP, or
	// the other end of its veth.
	lowerIndex int
	// mayBeHeldDown says that switchd itself sets the interface down while its link is down.
	mayBeHeldDown bool

	// lacksCarrier says that the interface has no carrier, or is gone.
	lacksCarrier bool
	// isHostDown says that the host has taken its interface down.
	isHostDown bool
	// hasLowMTU says that the host's end of the veth has a smaller MTU than the link, and so refuses larger frames.
	hasLowMTU bool
	vethDrops vethDrops
}

// findInterfaces looks up and checks the ports' interfaces, before anything is attached to them.
// The caller must be in the ports' namespace.
func findInterfaces(config *Config) (*interfaces, error) {
	releaseCarriers(config)
	available, err := machine.ListInterfaces()
	if err != nil {
		return nil, err
	}

	found := &interfaces{
		topology:     config.Topology,
		namespace:    config.PortsNamespace,
		byIndex:      map[int]*portInterface{},
		byLowerIndex: map[int]*portInterface{},
	}
	for _, port := range config.Ports {
		link, err := available.Unused(port.Interface, config.Topology.Links[port.Out.Link].MTU)
		if err != nil {
			return nil, err
		}
		p := &portInterface{Port: port, mayBeHeldDown: config.controlsCarrier(port)}
		p.vethDrops.reason = drop.Veth
		if link.Type() == "veth" {
			p.peerIndex = link.Attrs().ParentIndex
			p.peerNamespaceID = link.Attrs().NetNsID
		}
		if port.Offload {
			p.lowerIndex = link.Attrs().Index
		} else if config.slowsHostAt(port.Out.Reversed()) {
			if p.peerIndex == 0 || p.peerNamespaceID >= 0 {
				return nil, input.Errorf("back_pressure needs %s to be an offloaded port, or a veth with both ends in "+
					"the ports' namespace: change the interface, or set back_pressure to false", port.Interface)
			}
			p.lowerIndex = p.peerIndex
		}

		found.byIndex[link.Attrs().Index] = p
		if p.lowerIndex != 0 {
			found.byLowerIndex[p.lowerIndex] = p
		}
	}
	found.hosts, err = findManagedHosts(config, found.byIndex)
	return found, err
}
