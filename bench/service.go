package bench

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"volur/bench/internal/peer"
	"volur/internal/machine"
	"volur/internal/machine/reexec"
	"volur/service"
	"volur/service/client"
	"volur/service/keys"
	"volur/service/protocol"
	"volur/service/simulated"
	"volur/topo/graph"
)

const (
	thousandHosts    = "leafspine:25,16,40"
	tenThousandHosts = "leafspine:250,16,40"

	// At the default interval, the checkpoints of the simulated hosts would fill the cores that the service needs.
	checkpointInterval = 5 * time.Second
)

var serviceRole = reexec.Register("bench-service", func(ctx context.Context, args []string) error {
	config, err := service.LoadConfig(args[0])
	if err != nil {
		return err
	}
	return service.Run(ctx, config, func(net.Addr) {})
})

func serviceCase(system, preset string, replicas int) Case {
	measure := func(ctx context.Context) (sample, error) { return measureService(ctx, preset, replicas) }
	return Case{scenario: serving, system: system, measure: measure}
}

// measureService times how fast the service updates the simulated hosts of a preset, on loopback. With several
// replicas, etcd has as many members.
func measureService(ctx context.Context, preset string, replicas int) (_ sample, err error) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Minute)
	defer cancel()

	var running sync.WaitGroup
	site := new(simulated.Site)
	site.Folder, err = os.MkdirTemp("", "volur-bench")
	if err != nil {
		return nil, err
	}
	defer func() {
		cancel()
		running.Wait()
		err = errors.Join(err, site.Close())
	}()
	if err := startServices(ctx, site, preset, replicas); err != nil {
		return nil, err
	}

	t, err := graph.Preset(preset)
	switchIdentity, switchErr := site.Identity("switches", keys.Switch)
	hostIdentity, hostErr := site.Identity("hosts", keys.Host)
	err = errors.Join(err, switchErr, hostErr)
	if err != nil {
		return nil, err
	}

	switches := simulated.NewSwitches(t)
	addresses := simulated.Addresses(site.Replicas)
	// If announcing fails, that shows in the hosts not being updated.
	services := client.Addresses{Service: addresses}
	running.Go(func() { _ = client.Announce(ctx, services, switchIdentity, switches.Source) })
	if err := awaitFirstVersion(ctx, site.Replicas); err != nil {
		return nil, err
	}
	timer := &updateTimer{hosts: len(t.Hosts), allUpdated: make(chan struct{}, 1)}
	hosts := &simulated.Hosts{OnVersion: timer.hostUpdated}
	if err := hosts.Start(ctx, &running, t, addresses, hostIdentity); err != nil {
		return nil, err
	}

	figures := timeUpdates(ctx, t, switches, timer)
	addServiceCosts(figures, site.Replicas)
	states, _ := switches.Source()
	figures[StateMB] = float64(proto.Size(&protocol.Snapshot{Switches: protocol.Changes(nil, states)})) / 1e6
	return figures, ctx.Err()
}

func startServices(ctx context.Context, site *simulated.Site, preset string, replicas int) error {
	if replicas > 1 {
		if err := peer.RequireTools("etcd"); err != nil {
			return err
		}
		if err := site.StartEtcd(ctx, replicas); err != nil {
			return err
		}
	}
	settings := fmt.Sprintf("topology: %q\nupdate_timeout: 1s\ncheckpoint_interval: %v", preset, checkpointInterval)
	command := func(config string) *exec.Cmd { return serviceRole.Command(ctx, config) }
	return site.StartReplicas(ctx, replicas, settings, command)
}

// awaitFirstVersion returns once every replica holds the switch state.
func awaitFirstVersion(ctx context.Context, replicas []*simulated.Server) error {
	for _, replica := range replicas {
		for hasState := false; !hasState; time.Sleep(10 * time.Millisecond) {
			status, err := service.Client{Client: replica.Operator()}.Status(ctx)
			if err != nil {
				return err
			}
			hasState = status.Version > 0
		}
	}
	return nil
}

// timeUpdates fails one link between switches after another. After the last few, it also lets the routes converge.
func timeUpdates(ctx context.Context, t *graph.Topology, switches *simulated.Switches, timer *updateTimer) sample {
	const (
		trials           = 20
		convergingTrials = 2
	)
	var updated, converged []float64
	for trial := range trials {
		link := len(t.Hosts) + trial // The hosts' links come first.
		updated = append(updated, timer.measure(ctx, func() { switches.FailOver(link) })...)
		if trial >= trials-convergingTrials {
			converged = append(converged, timer.measure(ctx, func() { switches.Converge(link) })...)
		}
	}
	if ctx.Err() != nil {
		return sample{}
	}
	return updateFigures(updated, converged)
}

// An updateTimer times how long each host takes to learn of a change.
type updateTimer struct {
	hosts      int
	allUpdated chan struct{}

	mutex sync.Mutex
	// updatedAt has the time at which each host learnt of the current change.
	updatedAt []time.Time
}

func (u *updateTimer) hostUpdated(uint64) {
	u.mutex.Lock()
	defer u.mutex.Unlock()
	u.updatedAt = append(u.updatedAt, time.Now())
	if len(u.updatedAt) == u.hosts {
		u.allUpdated <- struct{}{}
	}
}

// measure makes a change, and returns the milliseconds from its end until each host had learnt of it.
func (u *updateTimer) measure(ctx context.Context, change func()) (delays []float64) {
	time.Sleep(100 * time.Millisecond) // The acknowledgements of the last change come in.
	change()
	began := time.Now()
	select {
	case <-u.allUpdated:
	case <-ctx.Done():
	}

	u.mutex.Lock()
	defer u.mutex.Unlock()
	for _, at := range u.updatedAt {
		delays = append(delays, milliseconds(at.Sub(began)))
	}
	u.updatedAt = nil
	return delays
}

// addServiceCosts adds the memory of the largest replica, and the CPU that all replicas take while nothing changes.
func addServiceCosts(figures sample, replicas []*simulated.Server) {
	cpuTime := func() (total time.Duration) {
		for _, replica := range replicas {
			total += machine.CPUTime(replica.Process().Pid)
		}
		return total
	}
	before := cpuTime()
	time.Sleep(checkpointInterval)
	figures[RestingCPU] = 100 * (cpuTime() - before).Seconds() / checkpointInterval.Seconds()

	for _, replica := range replicas {
		figures[PeakMB] = max(figures[PeakMB], peakMegabytes(replica.Process().Pid))
	}
}
