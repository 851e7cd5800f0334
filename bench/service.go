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
	thousandHosts, tenThousandHosts = "leafspine:25,16,40", "leafspine:250,16,40"

	// With the default, the checkpoints of the hosts that stand in would fill the cores that the service needs.
	largeCheckpointInterval = 5 * time.Second
)

var serviceRole = reexec.Register("bench-service", func(ctx context.Context, args []string) error {
	config, err := service.LoadConfig(args[0])
	if err != nil {
		return err
	}
	return service.Run(ctx, config, func(net.Addr) {})
})

func serviceCase(system, preset string, replicas int) Case {
	return Case{serving, system, func(ctx context.Context) (sample, error) { return measureService(ctx, preset, replicas) }}
}

// measureService has one service, or several replicas on as many members of etcd, update a preset's hosts on loopback.
func measureService(ctx context.Context, preset string, replicas int) (_ sample, err error) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Minute)
	var running sync.WaitGroup
	defer cancel()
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
	err = startServices(ctx, site, preset, replicas)
	if err != nil {
		return nil, err
	}
	t, err := graph.Preset(preset)
	forSwitches, switchErr := site.Identity("switches", keys.Switch)
	forHosts, hostErr := site.Identity("hosts", keys.Host)
	err = errors.Join(err, switchErr, hostErr)
	if err != nil {
		return nil, err
	}
	switches := simulated.NewSwitches(t)
	addresses := simulated.Addresses(site.Replicas)
	watch := &stopwatch{hosts: len(t.Hosts), allHeard: make(chan struct{}, 1)}
	running.Go(func() { _ = client.Announce(ctx, addresses, forSwitches, switches.Source) }) // the hosts show a failure
	for _, replica := range site.Replicas {
		for status := (service.Status{}); status.Version == 0 && err == nil; time.Sleep(10 * time.Millisecond) {
			status, err = service.Client{Client: replica.Operator()}.Status(ctx)
		}
	}
	err = errors.Join(err, (&simulated.Hosts{Heard: watch.heard}).Start(ctx, &running, t, addresses, forHosts))
	if err != nil {
		return nil, err
	}
	figures := timeUpdates(ctx, t, switches, watch)
	addServiceCosts(figures, site.Replicas)
	states, _ := switches.Source()
	figures[StateMB] = float64(proto.Size(&protocol.Snapshot{Switches: protocol.Changes(nil, states)})) / 1e6
	return figures, ctx.Err()
}

func startServices(ctx context.Context, site *simulated.Site, preset string, replicas int) (err error) {
	if replicas > 1 {
		err = peer.Need("etcd")
		if err == nil {
			err = site.StartEtcd(ctx, replicas)
		}
	}
	if err != nil {
		return err
	}
	settings := fmt.Sprintf("topology: %q\nupdate_timeout: 1s\ncheckpoint_interval: %v", preset, largeCheckpointInterval)
	return site.StartReplicas(ctx, replicas, settings, func(config string) *exec.Cmd { return serviceRole.Command(ctx, config) })
}

func timeUpdates(ctx context.Context, t *graph.Topology, switches *simulated.Switches, watch *stopwatch) sample {
	const trials, withRoutes = 20, 2
	var updated, converged []float64
	for trial := range trials {
		link := len(t.Hosts) + trial
		updated = append(updated, watch.time(ctx, func() { switches.FailOver(link) })...)
		if trial >= trials-withRoutes {
			converged = append(converged, watch.time(ctx, func() { switches.Converge(link) })...)
		}
	}
	if ctx.Err() != nil {
		return sample{}
	}
	return sample{UpdateP50: quantile(updated, 0.5), UpdateP99: quantile(updated, 0.99), ConvergedP99: quantile(converged, 0.99)}
}

// A stopwatch times how long each host takes to hear of a change.
type stopwatch struct {
	hosts    int
	allHeard chan struct{}

	mutex sync.Mutex
	times []time.Time
}

func (s *stopwatch) heard(uint64) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.times = append(s.times, time.Now())
	if len(s.times) == s.hosts {
		s.allHeard <- struct{}{}
	}
}

// time counts from when the switches have changed.
func (s *stopwatch) time(ctx context.Context, change func()) (took []float64) {
	time.Sleep(100 * time.Millisecond) // for the last acknowledgements
	change()
	began := time.Now()
	select {
	case <-s.allHeard:
	case <-ctx.Done():
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for _, at := range s.times {
		took = append(took, milliseconds(at.Sub(began)))
	}
	s.times = nil
	return took
}

// addServiceCosts adds the memory of the largest service, and the CPU that all take while nothing changes.
func addServiceCosts(figures sample, services []*simulated.Server) {
	for _, sign := range []float64{-1, +1} {
		for _, s := range services {
			figures[PeakMB] = max(figures[PeakMB], float64(machine.PeakMemory(s.Process().Pid))/1e6)
			figures[RestingCPU] += sign * 100 * machine.CPUTime(s.Process().Pid).Seconds() / largeCheckpointInterval.Seconds()
		}
		if sign < 0 {
			time.Sleep(largeCheckpointInterval)
		}
	}
}
