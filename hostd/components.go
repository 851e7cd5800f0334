package hostd

import (
	"context"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"volur/bpf"
	"volur/hostd/internal/accounting"
	"volur/hostd/internal/agreement"
	"volur/hostd/internal/attachment"
	"volur/hostd/internal/buffers"
	"volur/hostd/internal/gc"
	"volur/hostd/internal/hosts"
	"volur/hostd/internal/kernel"
	"volur/hostd/internal/placement"
	"volur/hostd/internal/porttable"
	"volur/hostd/internal/probe"
	"volur/hostd/internal/stitch"
	"volur/hostd/internal/store"
	"volur/hostd/internal/suspects"
	"volur/service/client"
	"volur/service/keys"
	"volur/service/protocol"
	"volur/topo/balance"
	"volur/topo/predict"
)

// maxWaitingPortTables is how many of the host programs' requests for port tables may wait for the builder.
const maxWaitingPortTables = 1024

// A hostd holds the daemon's components. The package comment says what each does, and gives the order of the locks.
type hostd struct {
	config   Config
	hosts    hosts.Set
	programs *bpf.Host
	// attachments keeps the programs on the hosts' interfaces.
	attachments *attachment.Keeper
	// subscriber follows the service, and keeps the recent versions of the switch state.
	subscriber *client.Subscriber
	// peers has the gRPC connections to other hostds.
	peers *protocol.Pool
	// pollNow makes the poll loop run at once. It is signalled for each new switch state, so that few packets are
	// counted in an interval that had two versions. It is also signalled when the suspects to avoid may have changed.
	pollNow chan struct{}

	// connectionLock guards the five components below it. The two of package agreement can also take it themselves.
	connectionLock  sync.Mutex
	tracker         *accounting.Tracker
	collector       *gc.Collector
	buffers         *buffers.Watcher
	agreementClient *agreement.Client
	agreementServer *agreement.Server

	// These components guard themselves.
	verdicts   *suspects.Follower
	placements *placement.Manager
	stitches   *stitch.Manager
	prober     *probe.Prober

	// portTables belongs to the poll loop's goroutine. It is nil without a balancing policy.
	portTables *porttable.Builder
}

// newHostd attaches the host programs and creates the components. It starts no goroutine.
func newHostd(config Config, identity *keys.Identity, s sockets) (*hostd, error) {
	saved, err := store.Open(config.Placements)
	if err != nil {
		return nil, err
	}
	attachments, served, err := attach(&config)
	if err != nil {
		return nil, err
	}
	programs := attachments.Programs

	d := &hostd{
		config:      config,
		hosts:       served,
		programs:    programs,
		attachments: attachments,
		peers:       protocol.NewPool(identity, keys.Host),
		pollNow:     make(chan struct{}, 1),
	}
	d.subscriber = client.NewSubscriber(client.Subscription{
		Service:     config.Service,
		Standbys:    config.Standbys,
		Identity:    identity,
		Hosts:       config.hostNames(),
		PeerAddress: s.peers.Addr().String(),
		Updates:     s.updates,
		Counts:      d.takeReport,
		Changed:     d.pollNow,
	})

	d.prober = probe.New(served, programs)
	d.verdicts = suspects.NewFollower(d.subscriber.Suspects, d.avoidsSuspects)
	d.placements = placement.NewManager(placement.Config{
		Map:        programs.Placements,
		Hosts:      served,
		Network:    d.network,
		BalancesTo: d.balancesTo,
		Rules:      saved.Placements(),
		Save:       saved.SavePlacements,
	})
	d.stitches = stitch.NewManager(stitch.Config{
		Hosts:    served,
		Network:  d.network,
		Stitches: saved.Stitches(),
		Save:     saved.SaveStitches,
	})
	d.addConnectionComponents()
	return d, nil
}

// addConnectionComponents creates the components that share the connection lock. They depend on the others.
func (d *hostd) addConnectionComponents() {
	maps := kernel.ConnectionMaps{
		Flows:   d.programs.Flows,
		WaySets: d.programs.WaySets,
		Aliases: d.programs.Aliases,
	}
	d.tracker = accounting.NewTracker(accounting.Config{
		Programs:        d.programs,
		Maps:            maps,
		History:         &d.subscriber.History,
		Labels:          d.stitches.Labels,
		LackedPrograms:  d.attachments.LackedSince,
		PollInterval:    pollInterval(d.config.Scale),
		OnNewConnection: d.placements.NoteConnection,
	})
	d.collector = gc.New(maps, d.programs.Capacity(), d.tracker, d.hosts)
	d.buffers = buffers.NewWatcher(d.hosts)

	local := agreement.Local{
		Lock:      &d.connectionLock,
		Maps:      maps,
		Collector: d.collector,
		Hosts:     d.hosts,
		Missing:   d.attachments.Missing,
		Network:   d.network,
	}
	d.agreementServer = agreement.NewServer(local)
	transport := agreement.NewTransport(d.agreementServer, d.peers, d.subscriber.PeerAddress)
	d.agreementClient = agreement.NewClient(local, agreement.ClientConfig{
		Connections: d.tracker,
		Send:        transport.Send,
		Avoided:     d.verdicts.Avoided,
		Reroutes:    d.programs.Reroutes,
		HasHostd:    d.hasHostd,
		BalancesTo:  d.balancesTo,
	})
}

// startBalancing has flowlets balanced until ctx ends, if the config has a policy. It needs the switch state.
func (d *hostd) startBalancing(ctx context.Context, group *errgroup.Group) error {
	if d.config.Policy == "" {
		return nil
	}

	network := d.network()
	topology := predict.TopologyOf(network)
	numbering, err := balance.Number(topology)
	if err != nil {
		return err
	}
	config := porttable.Config{Map: d.programs.PortTables, Numbering: numbering, HasHostd: d.hasHostd}
	builder := porttable.NewBuilder(config, network)
	d.portTables = builder

	requests := make(chan bpf.Tuple, maxWaitingPortTables)
	group.Go(func() error { return d.programs.PortTableRequests(ctx, requests) })
	group.Go(func() error {
		builder.Run(ctx, requests)
		return nil
	})

	settings := balance.Scaled(d.config.Balancing, d.config.Scale)
	return d.programs.SetBalancing(settings.FlowletGap, settings.MetricAge, uint8(topology.BlockBits()))
}

// close releases the daemon's handles. The host programs stay attached, and go on working.
func (d *hostd) close() {
	_ = d.attachments.Close()
	_ = d.peers.Close()
	_ = d.stitches.Close()
}

// network returns the latest switch state. It is nil until the first has arrived, and never again after that.
func (d *hostd) network() *predict.Network {
	network, _ := d.subscriber.Current()
	return network
}

// hasHostd reports whether a hostd has ever served a host. The host programs keep working after their hostd has ended.
func (d *hostd) hasHostd(host string) bool {
	return d.hosts.Has(host) || d.subscriber.PeerAddress(host) != ""
}

// balancesTo reports whether a policy may balance the flowlets of connections to a host.
func (d *hostd) balancesTo(host string) bool {
	return d.config.Policy != "" && d.hasHostd(host)
}

// avoidsSuspects reports whether connections should keep off suspects at this moment.
func (d *hostd) avoidsSuspects() bool {
	return d.config.Avoid && d.programs.Reroutes()
}

// takeReport returns the counts for the subscriber to send to the service.
func (d *hostd) takeReport() []*protocol.PathCount {
	d.connectionLock.Lock()
	defer d.connectionLock.Unlock()
	return d.tracker.TakeReport(time.Now())
}
