package switchd

import (
	"time"

	"volur/dataplane"
	"volur/switchd/control"
	"volur/topo/graph"
)

// A fabric is a plane and all that controls it, apart from the kernel.
type fabric struct {
	plane    *dataplane.Plane
	routes   *routes
	faults   *faults
	links    *links
	books    *books
	captures *captures
	peers    *peers
	modes    map[string]int
	memory   memory
}

func newFabric(config *Config, attachments []dataplane.Attachment, tunnels []dataplane.Tunnel) (*fabric, error) {
	routes, tables := newRoutes(config)
	plane, err := dataplane.New(dataplane.Config{
		Topology: config.Topology, Tables: tables, Attachments: attachments, Tunnels: tunnels, Scale: config.Scale,
		Workers: config.Workers, CPUs: config.CPUs, BusyPoll: config.BusyPoll, AskForMACs: !config.PlannedMACs,
		Balance: config.Balance, Balancing: config.Balancing,
	})
	if err != nil {
		return nil, err
	}
	routes.apply = plane.Update
	return &fabric{
		plane: plane, routes: routes, memory: memory{path: config.Memory}, modes: map[string]int{}, peers: newPeers(config, routes.hold, time.Now()),
		faults:   &faults{plane: plane, routes: routes, byID: map[int]*runningFault{}},
		links:    &links{plane: plane, routes: routes, changed: map[graph.Direction]graph.Shape{}},
		books:    &books{config: config, plane: plane, since: time.Now(), unseen: func() map[unseenDrop]uint64 { return nil }},
		captures: &captures{plane: plane, topology: config.Topology},
	}, nil
}

func (f *fabric) status() control.Status {
	snapshot, _ := f.routes.current()
	return control.Status{Version: snapshot.Version, Modes: f.modes, HugePages: f.plane.HugePages(), Links: f.links.all(), Peers: f.peers.describe()}
}

func (f *fabric) close() error {
	_, _ = f.faults.clear(nil) // fails only for an unknown ID
	f.routes.stop()
	return f.plane.Close()
}
