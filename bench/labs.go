package bench

import (
	"context"
	"errors"
	"fmt"
	"time"

	"volur/bench/internal/peer"
	"volur/internal/machine"
	"volur/testbed/bulk"
	"volur/testbed/lab"
	"volur/topo/graph"
)

// awaitSteadyMemory waits for the kernel to finish freeing earlier labs, and returns the bytes that are available.
func awaitSteadyMemory() int64 {
	const (
		interval = 250 * time.Millisecond
		maxTries = 200
		// Memory is steady once it has changed by no more than maxChange bytes in steadyIntervals intervals in a row.
		maxChange       = 1 << 20
		steadyIntervals = 4
	)
	available := machine.AvailableMemory()
	steady := 0
	for try := 0; try < maxTries && steady < steadyIntervals; try++ {
		time.Sleep(interval)
		before := available
		available = machine.AvailableMemory()
		steady++
		if max(available-before, before-available) > maxChange {
			steady = 0
		}
	}
	return available
}

// labCases measures a preset with the default host port, and on AF_XDP.
func labCases(scenario, system, preset string) []Case {
	measure := func(ctx context.Context, hostPort string) (sample, error) { return measureLab(ctx, preset, hostPort) }
	return []Case{
		newCase(scenario, system, measure, lab.HostPortAuto),
		newCase(scenario, system+onXDP, measure, lab.HostPortXDP),
	}
}

// measureLab brings up a preset, sends TCP across it, and takes it down. The lab's memory is all that the machine
// loses to it, including the kernel's share.
func measureLab(ctx context.Context, preset, hostPort string) (sample, error) {
	available := awaitSteadyMemory()
	began := time.Now()
	l, err := lab.Up(ctx, preset, lab.Options{Name: labName(), HostPort: hostPort})
	if err != nil {
		return nil, err
	}
	up := time.Since(began).Seconds()

	err = sendAcross(ctx, l)
	megabytes := float64(available-awaitSteadyMemory()) / 1e6
	hosts := float64(len(l.Hosts))

	began = time.Now()
	err = errors.Join(err, lab.Down(l.Name))
	down := time.Since(began).Seconds()
	awaitSteadyMemory() // Otherwise the next case would share the machine with the kernel's clearing up.

	return sample{
		UpSeconds:   up,
		DownSeconds: down,
		MemoryMB:    megabytes,
		UpPerHost:   1000 * up / hosts,
		MBPerHost:   megabytes / hosts,
	}, err
}

// sendAcross has each host in the first half send to a host in the second half, one pair at a time.
func sendAcross(ctx context.Context, l *lab.Lab) error {
	for i := range len(l.Hosts) / 2 {
		src := l.Hosts[i].Name
		dst := l.Hosts[len(l.Hosts)-1-i].Name
		flow, err := bulk.Start(ctx, l, src, dst, 0)
		if err == nil {
			err = flow.AwaitBytes(ctx, 100_000)
			flow.Close()
		}
		if err != nil {
			return fmt.Errorf("TCP from %s to %s: %w", src, dst, err)
		}
	}
	return nil
}

// measureMininet times Mininet as it brings up a preset and takes it down.
func measureMininet(ctx context.Context, preset string) (sample, error) {
	t, err := graph.Preset(preset)
	err = errors.Join(err, peer.RequireMininet())
	if err != nil {
		return nil, err
	}
	awaitSteadyMemory()
	up, down, err := peer.TimeMininet(ctx, t)
	awaitSteadyMemory()
	return sample{UpSeconds: up, DownSeconds: down}, err
}
