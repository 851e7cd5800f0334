package switchd

import (
	"time"

	"volur/dataplane"
	"volur/switchd/control"
	"volur/topo/graph"
)

// A fabric is the dataplane and everything that controls it. It opens no interface itself, so tests can run one
// in memory.
type fabric struct {
	plane      *dataplane.Plane
	routes     *routes
	faults     *faults
	links      *links
	accounting *accounting
	captures   *captures
	peers      *peers
	checks     *checks
	settings   settingsFile
	// modes counts the interfaces by their AF_XDP mode.
	modes map[string]int
}

func newFabric(config *Config, attachments []dataplane.Attachment, tunnels []dataplane.Tunnel) (*fabric, error) {
	routes, tables := newRoutes(config)
	plane, err := dataplane.New(dataplane.Config{
		Topology:    config.Topology,
		Tables:      tables,
		Attachments: attachments,
		Tunnels:     tunnels,
		Scale:       config.Scale,
		Workers:     config.Workers,
		CPUs:        config.CPUs,
		BusyPoll:    config.BusyPoll,
		AskForMACs:  !config.PlannedMACs,
		Balance:     config.Balance,
		Balancing:   config.Balancing,
		MergeWindow: config.MergeWindow,
	})
	if err != nil {
		return nil, err
	}
	routes.updatePlane = plane.Update

	checks := new(checks)
	links := &links{plane: plane, routes: routes, changed: map[graph.Direction]graph.Shape{}, limits: rateLimits{}}
	return &fabric{
		checks:     checks,
		plane:      plane,
		routes:     routes,
		faults:     newFaults(config, plane, routes, links),
		links:      links,
		accounting: newAccounting(config, plane, checks),
		captures:   &captures{plane: plane, topology: config.Topology},
		peers:      newPeers(config, routes.markDown, time.Now()),
		settings:   settingsFile{path: config.SettingsFile},
		modes:      map[string]int{},
	}, nil
}

func (f *fabric) status() control.Status {
	snapshot, _ := f.routes.current()
	return control.Status{
		Version:   snapshot.Version,
		Modes:     f.modes,
		HugePages: f.plane.HugePages(),
		Links:     f.links.describeAll(),
		Peers:     f.peers.describe(),
		Checks:    f.checks.describe(),
		Warnings:  f.checks.warnings(),
	}
}

func (f *fabric) close() error {
	f.faults.close()
	f.routes.stop()
	return f.plane.Close()
}
