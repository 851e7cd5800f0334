package dataplane

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"volur/dataplane/packet"
	"volur/topo/graph"
)

// shared is what all workers of a plane see, by the index of a direction.
type shared struct {
	epoch      epoch
	wires      []sharedWire // nil with one worker
	neighbours []atomic.Uint64
}

// New builds the switches and opens every queue of every device. Nothing moves before Start or Step.
func New(config Config) (*Plane, error) {
	for _, device := range config.devices() {
		if queues := device.Queues(); queues < config.Workers {
			return nil, fmt.Errorf("each of %d workers needs a queue of its own, and an interface has %d: add queues or use fewer workers", config.Workers, queues)
		}
	}
	balancing, err := newSharedBalance(config)
	if err != nil {
		return nil, err
	}
	p := &Plane{config: config, balance: balancing}
	common := newShared(config)
	for index := range config.Workers {
		w := &worker{
			index: index, topology: config.Topology, epoch: common.epoch, faultHits: map[int]*uint64{}, tappedAt: map[graph.Direction]*lane{},
			quantum: quantumOf(config), tolerance: toTicks(Tolerance(config.Scale)),
		}
		w.buildLanes(config, common)
		w.buildSwitches(config, common)
		if balancing != nil {
			w.buildBalancer(config, balancing)
		}
		layout := planMemory(config, index)
		w.pool, err = newPool(layout.chunkSize, layout.regionSizes)
		if err == nil {
			p.workers = append(p.workers, w)
			err = w.openDevices(config, layout)
		}
		if err != nil {
			return nil, errors.Join(err, p.Close())
		}
	}
	p.onEachWorker(balancing.follow(nil))
	return p, nil
}

func newShared(config Config) *shared {
	t := config.Topology
	s := &shared{epoch: newEpoch(), neighbours: make([]atomic.Uint64, 2*len(t.Links))}
	if config.Workers > 1 {
		s.wires = make([]sharedWire, 2*len(t.Links))
	}
	for i := range s.neighbours {
		d := graph.DirectionAt(i)
		if peer := t.Links[d.Link].Ends[1-d.Side]; !peer.IsHost || !config.AskForMACs {
			s.neighbours[i].Store(uint64(packet.MACOf(t.NodeAddrs(peer.Node).MAC())))
		}
	}
	return s
}

// quantumOf is the time of one full frame on the fastest link, so that batching moves no frame
// further in a queue than one place.
func quantumOf(config Config) ticks {
	const shortest, longest = time.Microsecond, 100 * time.Microsecond
	quantum := longest
	for _, link := range config.Topology.Links {
		for _, shape := range link.Shapes {
			if rate := shape.Scaled(config.Scale).Rate; rate > 0 {
				quantum = min(quantum, 8*1500*time.Second/time.Duration(rate))
			}
		}
	}
	return toTicks(max(shortest, quantum))
}

func (w *worker) buildLanes(config Config, common *shared) {
	directions := 2 * len(w.topology.Links)
	w.lanes = make([]lane, directions, directions+len(config.Attachments)+2*len(config.Tunnels))
	w.toSwitches = make(schedule, 0, cap(w.lanes))
	w.toDevices = make(schedule, 0, len(config.Attachments)+len(config.Tunnels))
	for i := range w.lanes {
		l := &w.lanes[i]
		l.direction = graph.DirectionAt(i)
		l.wire.random.Seed(uint64(i), uint64(w.index))
		if common.wires != nil {
			l.wire.shared = &common.wires[i]
		}
		l.wire.configure(w.topology.Links[l.direction.Link].Shapes[l.direction.Side].Scaled(config.Scale))
	}
}

func (w *worker) buildSwitches(config Config, common *shared) {
	t := w.topology
	w.switches = make([]switchView, len(t.Switches))
	for index := range w.switches {
		sw, ports := &w.switches[index], t.Switches[index].Ports
		*sw = switchView{index: index, mac: packet.MACOf(t.SwitchAddrs(index).MAC()), table: config.Tables[index], ports: make([]portView, len(ports))}
		if len(ports) >= len(w.packetsFor) {
			w.packetsFor = make([]uint64, len(ports)+1)
		}
		for i, port := range ports {
			out := port.Out().Index()
			in := &w.lanes[port.Out().Reversed().Index()]
			sw.ports[i] = portView{index: i, out: &w.lanes[out], mtu: int32(t.Links[port.Link].MTU), neighbour: &common.neighbours[out], host: noHost}
			in.toSwitch = sw
			in.toPort = &sw.ports[i]
			in.rewrite = (*worker).rewrite
			if port.Peer.IsHost {
				sw.ports[i].host, sw.hostPorts = port.Peer.Index, append(sw.hostPorts, &sw.ports[i])
			}
		}
	}
}

// openDevices opens this worker's share of each device's queues.
func (w *worker) openDevices(config Config, layout memoryLayout) error {
	patches := w.buildTunnels(config)
	for i, device := range config.devices() {
		in, outs := w.lanesOf(config, i, device, patches)
		for queue := w.index; queue < device.Queues(); queue += config.Workers {
			e := &endpoint{region: &w.regions[layout.regionOf(len(w.endpoints))], in: in, isUnderlay: i >= len(config.Attachments), ringSize: layout.options.RXSize, lent: layout.options.RXSize}
			e.region.reserve = layout.reserve
			var err error
			e.socket, err = device.Open(queue, &e.region.umem, layout.options, slices.Clone(e.region.take(e.lent)))
			if err != nil {
				return err
			}
			w.endpoints = append(w.endpoints, e)
			for j := 0; j < len(outs) && queue == w.index; j++ {
				e.out, outs[j].toDevice = outs[0], e
			}
		}
	}
	w.toFlush = make([]*endpoint, 0, len(w.endpoints))
	return nil
}

// lanesOf returns the lane from one of the config's devices, and those to it.
func (w *worker) lanesOf(config Config, index int, device Device, patches map[int]*tunnel) (in *lane, outs []*lane) {
	if index < len(config.Attachments) {
		out := config.Attachments[index].Out
		if patch := patches[out.Link]; patch != nil {
			return patch.out, []*lane{patch.in}
		}
		in = w.entryLane(out.Reversed())
		if in != &w.lanes[out.Reversed().Index()] && !slices.ContainsFunc(config.Attachments, func(a Attachment) bool { return a.Out == out.Reversed() }) {
			w.tappedAt[out.Reversed()] = in
		}
		return in, []*lane{&w.lanes[out.Index()]}
	}
	for _, t := range slices.Backward(config.Tunnels) {
		if own := w.tunnels[tunnelID{numberOf(t.Remote), t.Key}]; t.Underlay == device {
			in, outs = own.in, append(outs, own.out)
		}
	}
	return in, outs
}

// entryLane returns the lane for frames that a device receives in a direction. A host or a Linux router
// has no model of its own, so its link is modelled here; what our switch sent has been through the model already.
func (w *worker) entryLane(d graph.Direction) *lane {
	modelled := &w.lanes[d.Index()]
	if sender := w.topology.Links[d.Link].Ends[d.Side].Node; sender.IsHost || w.topology.IsLinux(sender) {
		return modelled
	}
	l := w.plainLane(d)
	l.toSwitch = modelled.toSwitch
	l.toPort = modelled.toPort
	l.rewrite = modelled.rewrite
	return l
}

// plainLane adds one that takes no time and has no faults.
func (w *worker) plainLane(d graph.Direction) *lane {
	w.lanes = append(w.lanes, lane{wire: wire{plain: true}, direction: d}) // within its capacity
	return &w.lanes[len(w.lanes)-1]
}
