package switchd

import (
	"errors"

	"volur/dataplane"
	"volur/dataplane/xsk"
	"volur/internal/machine/netns"
	"volur/topo/graph"
)

// plugs is the interfaces that a switchd has taken: its ports', and those under its tunnels.
type plugs struct {
	config      *Config
	ports       *interfaces
	group       *xsk.Group // of the ports, if there are any
	attachments []dataplane.Attachment
	tunnels     *tunnels
	tunnelList  []dataplane.Tunnel
}

// A deviceIn opens its sockets in a namespace.
type deviceIn struct {
	dataplane.XDPDevice
	namespace string
}

func (d deviceIn) Open(queue int, umem *xsk.UMEM, options xsk.Options, fill []uint64) (socket dataplane.Socket, err error) {
	err = netns.DoOrHere(d.namespace, func() (err error) {
		socket, err = d.XDPDevice.Open(queue, umem, options, fill)
		return err
	})
	return socket, err
}

// plugIn returns what it has taken even if it fails.
func plugIn(config *Config) (p *plugs, err error) {
	p = &plugs{config: config}
	err = netns.DoOrHere(config.PortsNamespace, p.takePorts)
	if err == nil {
		p.tunnels, p.tunnelList, err = openTunnels(config)
	}
	return p, err
}

func (p *plugs) takePorts() (err error) {
	c := p.config
	p.ports, err = findInterfaces(c)
	if err != nil || len(c.Ports) == 0 {
		return err
	}
	names := make([]string, len(c.Ports))
	for i, port := range c.Ports {
		names[i] = port.Interface
	}
	p.group, err = xsk.Attach(names, xsk.GroupOptions{StampArrival: true, MultiBuffer: dataplane.NeedsMultiBuffer(c.Topology), Best: c.Mode})
	if err != nil {
		return err
	}
	for i, port := range c.Ports {
		p.attachments = append(p.attachments, dataplane.Attachment{Out: port.Out, Device: deviceIn{dataplane.XDPDevice{Interface: p.group.Interfaces[i]}, c.PortsNamespace}})
	}
	return nil
}

func (p *plugs) close() error {
	if p.group == nil {
		return p.tunnels.close()
	}
	return errors.Join(p.group.Close(), p.tunnels.close())
}

// modes counts the interfaces by their AF_XDP mode, which is known once their sockets are open.
func (p *plugs) modes() map[string]int {
	modes, groups := map[string]int{}, []*xsk.Group{p.group}
	if p.tunnels != nil {
		groups = append(groups, p.tunnels.group)
	}
	for _, group := range groups {
		for i := 0; group != nil && i < len(group.Interfaces); i++ {
			modes[string(group.Interfaces[i].Mode())]++
		}
	}
	return modes
}

// unseenDrops puts what the underlay loses from a machine down to one of the links from it. So many of the frames
// that never came have been counted by their sockets.
func (p *plugs) unseenDrops(peers *peers, counted uint64) map[unseenDrop]uint64 {
	drops, lost := map[unseenDrop]uint64{}, peers.lost()
	_ = netns.DoOrHere(p.config.PortsNamespace, func() error { // if that is gone, so are its counters
		p.ports.vethDrops(drops)
		return nil
	})
	var first graph.Direction
	for i, t := range p.config.Tunnels {
		ours := min(counted, lost[t.Out.Link])
		drops[unseenDrop{t.Out.Reversed(), dataplane.Underlay}] = lost[t.Out.Link] - ours
		counted = counted - ours
		if i == 0 {
			first = t.Out.Reversed()
		}
	}
	drops[unseenDrop{first, dataplane.Foreign}] = p.tunnels.foreign()
	return drops
}
