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

// settledMemory waits for the kernel to finish freeing earlier labs, and returns what is available.
func settledMemory() int64 {
	const noise = 1 << 20
	available := machine.AvailableMemory()
	for calm, tries := 0, 0; calm < 4 && tries < 200; tries++ {
		time.Sleep(250 * time.Millisecond)
		before := available
		available, calm = machine.AvailableMemory(), calm+1
		if max(available-before, before-available) > noise {
			calm = 0
		}
	}
	return available
}

// measureLab raises a preset, sends TCP across it, and removes it. Its memory is all that the machine loses, the kernel's too.
func measureLab(ctx context.Context, preset string) (sample, error) {
	available, began := settledMemory(), time.Now()
	l, err := lab.Up(ctx, preset, lab.Options{Name: labName()})
	if err != nil {
		return nil, err
	}
	up := time.Since(began).Seconds()
	err = crossTraffic(ctx, l)
	megabytes := float64(available-settledMemory()) / 1e6
	hosts := float64(len(l.Hosts))
	began = time.Now()
	err = errors.Join(err, lab.Down(l.Name))
	down := time.Since(began).Seconds()
	settledMemory() // or the next case would share the machine with the kernel's clearing up
	return sample{UpSeconds: up, DownSeconds: down, MemoryMB: megabytes, UpPerHost: 1000 * up / hosts, MBPerHost: megabytes / hosts}, err
}

// crossTraffic has each host of the first half send to one of the second, a pair at a time.
func crossTraffic(ctx context.Context, l *lab.Lab) error {
	for i := range len(l.Hosts) / 2 {
		src, dst := l.Hosts[i].Name, l.Hosts[len(l.Hosts)-1-i].Name
		flow, err := bulk.Start(ctx, l, src, dst, 0)
		if err == nil {
			err = flow.Await(ctx, 100_000)
			flow.Close()
		}
		if err != nil {
			return fmt.Errorf("TCP from %s to %s: %w", src, dst, err)
		}
	}
	return nil
}

func measureMininet(ctx context.Context, preset string) (sample, error) {
	t, err := graph.Preset(preset)
	err = errors.Join(err, peer.NeedMininet())
	if err != nil {
		return nil, err
	}
	settledMemory()
	up, down, err := peer.TimeMininet(ctx, t)
	settledMemory()
	return sample{UpSeconds: up, DownSeconds: down}, err
}
