package dataplane

import (
	"slices"

	"volur/dataplane/internal/link"
	"volur/dataplane/internal/port"
	"volur/topo/graph"
)

// wiring connects a new worker's link directions to its switches and ports.
type wiring struct {
	worker *worker
	config *Config
	shared *shared
	// tunnels is indexed like config.Tunnels.
	tunnels []tunnelEnd
	// patches has the tunnels that patch a host through to another machine, by link.
	patches map[int]tunnelEnd
}

// A tunnelEnd is a tunnel with the directions that it takes frames from and brings frames to.
type tunnelEnd struct {
	tunnel  *port.Tunnel
	out, in *link.Direction
}

// connect opens a worker's share of each device's queues, and gives each link direction its receiver.
func connect(worker *worker, config *Config, shared *shared) error {
	w := wiring{worker: worker, config: config, shared: shared, patches: map[int]tunnelEnd{}}

	// Links lie in memory, unless a device or a tunnel takes them over below.
	for d := range worker.links.All() {
		if !w.senderOf(d.ID.Reversed()).IsHost {
			w.connectToSwitch(d)
		}
	}
	for _, t := range config.Tunnels {
		w.addTunnel(t)
	}
	for _, a := range config.Attachments {
		if err := w.attach(a); err != nil {
			return err
		}
	}
	for _, device := range config.underlays() {
		if err := w.attachUnderlay(device); err != nil {
			return err
		}
	}
	return nil
}

func (w *wiring) senderOf(d graph.Direction) graph.Node {
	return w.config.Topology.Links[d.Link].Ends[d.Side].Node
}

func (w *wiring) connectToSwitch(d *link.Direction) {
	d.Connect(w.worker.pipeline.NewIngress(d), &w.worker.scheduler.ToSwitches)
}

func (w *wiring) connectToPort(d *link.Direction, p *port.Port, tunnel *port.Tunnel) {
	d.Connect(p.NewEgress(d, tunnel), &w.worker.scheduler.ToPorts)
}

// entryFor returns the direction for the frames that a device or tunnel brings to a switch. A host or a Linux
// router has no link model, so its frames go through ours. What one of our switches sent has been modelled already.
func (w *wiring) entryFor(id graph.Direction) (entry *link.Direction, isModelled bool) {
	if sender := w.senderOf(id); sender.IsHost || w.config.Topology.IsLinux(sender) {
		return w.worker.links.Get(id), true
	}
	entry = w.worker.links.AddPassThrough(id)
	w.connectToSwitch(entry)
	return entry, false
}

func (w *wiring) addTunnel(t Tunnel) {
	links := w.worker.links
	inbound := t.Out.Reversed()
	isPatch := w.senderOf(t.Out).IsHost

	var end tunnelEnd
	if isPatch {
		end.out = links.AddPassThrough(t.Out)
		end.in = links.AddPassThrough(inbound)
	} else {
		end.out = links.Get(t.Out)
		end.in, _ = w.entryFor(inbound)
		w.worker.capturePoints[inbound] = end.in
	}
	outer := port.TunnelConfig{MAC: t.MAC, Local: t.Local, Remote: t.Remote, Key: t.Key, InUDP: t.InUDP}
	end.tunnel = w.worker.ports.AddTunnel(outer, end.in)

	w.tunnels = append(w.tunnels, end)
	if isPatch {
		w.patches[t.Out.Link] = end
	}
}

func (w *wiring) attach(a Attachment) error {
	in, out := w.directionsOf(a)
	if a.Device == nil {
		p := w.worker.offloaded.Add(a.Offloaded[w.worker.index], in, out)
		w.worker.scheduler.AddInput(p)
		out.Connect(p, &w.worker.scheduler.ToPorts)
		return nil
	}

	ports, err := w.openPorts(a.Device, in, false)
	if err != nil {
		return err
	}
	w.connectToPort(out, ports[0], nil)
	if a.Checked {
		cable := cableOf(w.config.Topology, a.Out)
		w.worker.checkers[a.Out] = port.CheckCable(ports, cable, w.shared.heardChecks[a.Out])
	}
	return nil
}

// directionsOf returns the directions that take what an attachment's device receives, and give what it sends.
func (w *wiring) directionsOf(a Attachment) (in, out *link.Direction) {
	if patch, isPatched := w.patches[a.Out.Link]; isPatched {
		return patch.out, patch.in
	}
	inbound := a.Out.Reversed()
	in, isModelled := w.entryFor(inbound)
	isSentHere := slices.ContainsFunc(w.config.Attachments, func(other Attachment) bool { return other.Out == inbound })
	if !isModelled && !isSentHere {
		w.worker.capturePoints[inbound] = in
	}
	return in, w.worker.links.Get(a.Out)
}

func (w *wiring) attachUnderlay(device Device) error {
	var ends []tunnelEnd
	for i, t := range w.config.Tunnels {
		if t.Underlay == device {
			ends = append(ends, w.tunnels[i])
		}
	}

	// The first tunnel's link counts the packets that belong to no tunnel.
	ports, err := w.openPorts(device, ends[0].in, true)
	if err != nil {
		return err
	}
	// The last tunnel's link, which is connected first, counts the packets that the device refuses.
	for _, end := range slices.Backward(ends) {
		w.connectToPort(end.out, ports[0], end.tunnel)
		if heard := w.shared.heardChecks[end.out.ID]; heard != nil {
			w.worker.checkers[end.out.ID] = ports[0].CheckTunnels(end.tunnel, heard)
		}
	}
	return nil
}

// openPorts opens the worker's share of a device's queues. The first port does all the sending.
func (w *wiring) openPorts(device Device, in *link.Direction, isUnderlay bool) (ports []*port.Port, err error) {
	for queue := w.worker.index; queue < device.Queues(); queue += w.config.Workers {
		p, err := w.worker.ports.Open(device, queue, in, isUnderlay)
		if err != nil {
			return nil, err
		}
		w.worker.scheduler.AddInput(p)
		ports = append(ports, p)
	}
	return ports, nil
}
