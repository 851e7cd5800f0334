package switchd

import (
	"errors"
	"fmt"
	"slices"

	"volur/dataplane"
	"volur/dataplane/drop"
	"volur/dataplane/nic"
	"volur/dataplane/tap"
	"volur/dataplane/xsk"
	"volur/internal/input"
	"volur/internal/machine/netns"
	"volur/topo/graph"
)

// devices holds the interfaces that a switchd has attached to: its ports, and the interfaces under its tunnels.
type devices struct {
	config *Config
	ports  *interfaces
	// portGroup and tapGroup are the AF_XDP ports and the offloaded ports. Each is nil if there are none.
	portGroup *xsk.Group
	tapGroup  *tap.Group
	// tunnels is nil if there are neither tunnels nor peers.
	tunnels *tunnels

	// attachments and planeTunnels are the ports and the tunnels in the form that the dataplane takes.
	attachments  []dataplane.Attachment
	planeTunnels []dataplane.Tunnel

	// fallbacks has the interfaces on which zero-copy is not tried.
	fallbacks fallbacks
	// cables has the ports' cables that get a link check.
	cables []*checkedPath
}

// A namespacedDevice is a device whose sockets must be opened in a given network namespace.
type namespacedDevice struct {
	dataplane.XDPDevice
	namespace string
}

func (d namespacedDevice) Open(
	queue int, umem *xsk.UMEM, options xsk.Options, fill []uint64,
) (socket dataplane.Socket, err error) {
	err = netns.DoOrHere(d.namespace, func() (err error) {
		socket, err = d.XDPDevice.Open(queue, umem, options, fill)
		return err
	})
	return socket, err
}

// openDevices attaches to all interfaces that the config needs. The caller must close the result even after an error.
func openDevices(config *Config, fallbacks fallbacks) (*devices, error) {
	d := &devices{config: config, fallbacks: fallbacks}
	if err := config.CheckMTU(); err != nil {
		return d, err
	}
	err := netns.DoOrHere(config.PortsNamespace, d.attachPorts)
	if err == nil {
		d.tunnels, d.planeTunnels, err = openTunnels(config, fallbacks.names())
	}
	if err == nil {
		err = d.checkQueues()
	}
	return d, err
}

// CheckMTU returns an error if the config needs AF_XDP, and this kernel's cannot carry the topology's largest frames.
func (c *Config) CheckMTU() error {
	usesXDP := len(c.Tunnels) > 0 || slices.ContainsFunc(c.Ports, func(p Port) bool { return !p.Offload })
	if !usesXDP || !dataplane.NeedsMultiBuffer(c.Topology) {
		return nil
	}
	return xsk.ThisKernel().CheckMTU(c.Topology.LargestMTU())
}

// checkQueues refuses an interface that has no queue for some worker.
func (d *devices) checkQueues() error {
	for _, device := range d.xdpInterfaces() {
		if device.Queues() >= d.config.Workers {
			continue
		}
		fix := fmt.Sprintf("see `volur doctor %s` for how to add queues", device.Name)
		if stacked := nic.DriverNamed(device.Driver).Stacked; stacked != "" {
			fix = "use a NIC in place of " + stacked
		}
		return input.Errorf("each of %d workers needs a queue of its own, and %s has %d: use fewer workers, or %s",
			d.config.Workers, device.Name, device.Queues(), fix)
	}
	return nil
}

// xdpInterfaces lists the ports' and the tunnels' interfaces that AF_XDP is attached to.
func (d *devices) xdpInterfaces() (all []*xsk.Interface) {
	if d.portGroup != nil {
		all = append(all, d.portGroup.Interfaces...)
	}
	if d.tunnels != nil && d.tunnels.group != nil {
		all = append(all, d.tunnels.group.Interfaces...)
	}
	return all
}

// attachPorts must be called in the ports' namespace.
func (d *devices) attachPorts() (err error) {
	d.ports, err = findInterfaces(d.config)
	if err != nil {
		return err
	}

	var plain, offloaded []Port
	for _, port := range d.config.Ports {
		if port.Offload {
			offloaded = append(offloaded, port)
		} else {
			plain = append(plain, port)
		}
	}
	if err := d.attachXDP(plain); err != nil {
		return err
	}
	return d.attachTaps(offloaded)
}

func (d *devices) attachXDP(ports []Port) (err error) {
	if len(ports) == 0 {
		return nil
	}
	d.portGroup, err = xsk.Attach(interfacesOf(ports), xsk.GroupOptions{
		StampArrival: true,
		Best:         d.config.Mode,
		CopyOnly:     d.fallbacks.names(),
	})
	if err != nil {
		return err
	}

	for i, port := range ports {
		device := namespacedDevice{
			XDPDevice: dataplane.XDPDevice{Interface: d.portGroup.Interfaces[i]},
			namespace: d.config.PortsNamespace,
		}
		isChecked := d.isCable(d.ports.byIndex[device.Index])
		d.attachments = append(d.attachments, dataplane.Attachment{Out: port.Out, Device: device, Checked: isChecked})
		if isChecked {
			d.cables = addCable(d.cables, d.config.Topology, port.Out, forChecks(device.Interface))
		}
	}
	return nil
}

// isCable reports whether a port leads to a switch that may answer test frames. A veth between two ports of this
// switchd is no cable, and has no driver to distrust.
func (d *devices) isCable(p *portInterface) bool {
	farEnd := d.config.farEnd(p.Port)
	if farEnd.IsHost || d.config.Topology.IsLinux(farEnd.Node) {
		return false
	}
	peer := d.ports.byIndex[p.peerIndex]
	return peer == nil || p.peerNamespaceID >= 0 || peer.Out != p.Out.Reversed()
}

func forChecks(i *xsk.Interface) checkedInterface {
	return checkedInterface{name: i.Name, isZeroCopy: i.ZeroCopy, hasCarrier: i.HasCarrier}
}

// prepareChecks gives cs the devices' link checks and warnings. The plane must have opened its sockets.
func (d *devices) prepareChecks(cs *checks, plane *dataplane.Plane) {
	paths := d.cables
	if d.tunnels != nil {
		paths = slices.Concat(paths, d.tunnels.paths)
	}
	var checked []string
	for _, path := range paths {
		cs.add(path, plane.Checker(path.out), d.config.Workers)
		checked = append(checked, path.zeroCopyInterfaces()...)
	}

	for _, name := range d.fallbacks.names() {
		cs.notices = append(cs.notices, d.fallbacks[name])
	}
	for _, device := range d.xdpInterfaces() {
		if device.Warning != "" {
			cs.notices = append(cs.notices, device.Warning)
		}
		if device.ZeroCopy() && !slices.Contains(checked, device.Name) {
			cs.unchecked = append(cs.unchecked, device.Name)
		}
	}
}

func (d *devices) attachTaps(ports []Port) (err error) {
	if len(ports) == 0 {
		return nil
	}
	d.tapGroup, err = tap.Attach(interfacesOf(ports), d.config.Workers)
	if err != nil {
		return err
	}

	for i, port := range ports {
		attachment := dataplane.Attachment{Out: port.Out}
		for _, queue := range d.tapGroup.Devices[i].Queues {
			attachment.Offloaded = append(attachment.Offloaded, queue)
		}
		d.attachments = append(d.attachments, attachment)
	}
	return nil
}

func interfacesOf(ports []Port) (names []string) {
	for _, port := range ports {
		names = append(names, port.Interface)
	}
	return names
}

func (d *devices) close() error {
	var errs []error
	if d.portGroup != nil {
		errs = append(errs, d.portGroup.Close())
	}
	if d.tapGroup != nil {
		errs = append(errs, d.tapGroup.Close())
	}
	return errors.Join(append(errs, d.tunnels.close())...)
}

// modes counts the interfaces by their AF_XDP mode, which is known once their sockets are open.
func (d *devices) modes() map[string]int {
	modes := map[string]int{}
	for _, device := range d.xdpInterfaces() {
		modes[string(device.Mode())]++
	}
	return modes
}

// externalDrops counts the frames that were lost before a worker saw them.
//
// The underlay's losses are known only for each peer, so they are charged to one of the links from that peer. They
// include the frames that reached this machine and found no room in a NIC or a socket's ring. The
// dataplane has counted these already, so their number, alreadyCounted, is taken off.
func (d *devices) externalDrops(peers *peers, alreadyCounted uint64) map[externalDrop]uint64 {
	drops := map[externalDrop]uint64{}
	lostByLink := peers.lostFrames()
	// If the namespace is gone, so are its counters.
	_ = netns.DoOrHere(d.config.PortsNamespace, func() error {
		d.ports.addVethDrops(drops)
		return nil
	})

	for _, tunnel := range d.config.Tunnels {
		lost := lostByLink[tunnel.Out.Link]
		lostInRings := min(alreadyCounted, lost)
		alreadyCounted -= lostInRings
		drops[externalDrop{tunnel.Out.Reversed(), drop.Underlay}] = lost - lostInRings
	}

	// Foreign packets belong to no link, so they are charged to the first tunnel.
	var firstTunnel graph.Direction
	if len(d.config.Tunnels) > 0 {
		firstTunnel = d.config.Tunnels[0].Out.Reversed()
	}
	drops[externalDrop{firstTunnel, drop.Foreign}] = d.tunnels.foreignPackets()
	return drops
}
