// Package switchd is the daemon that runs the switches of a topology, or some of them, on interfaces and tunnels.
// The dataplane moves the frames. This package attaches it to the kernel, keeps its routes in step with the links,
// applies faults on time, and answers the control socket.
//
// This package is not part of Volur's public API, and may change in any release.
package switchd

import (
	"context"
	"errors"
	"log/slog"
	"runtime"
	"runtime/debug"

	"golang.org/x/sync/errgroup"

	"volur/internal/localapi"
	"volur/internal/localapi/metrics"
	"volur/internal/machine"
	"volur/service/client"
	"volur/service/keys"
)

// Run forwards frames until ctx ends. It calls ready once frames flow and the control socket answers, and any interface
// in zero-copy mode has had its link check.
func Run(ctx context.Context, config Config, ready func()) (err error) {
	// A worker keeps its Go processor even while it naps, so the other goroutines need processors of their own.
	runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), config.Workers+2))

	var identity *keys.Identity
	if len(config.Service) > 0 {
		identity, err = keys.Load(config.Key, keys.Switch)
		if err != nil {
			return err
		}
	}
	if config.KeepAwake {
		awake, err := machine.KeepAwake()
		if err != nil {
			return err
		}
		defer awake.Close()
	}
	a := &attempts{open: openDevices, onReady: ready, fallbacks: fallbacks{}}
	return a.repeat(func() error { return runAttempt(ctx, config, identity, a) })
}

// runAttempt attaches to the interfaces and forwards frames, until ctx ends or an interface has to fall back.
func runAttempt(ctx context.Context, config Config, identity *keys.Identity, a *attempts) (err error) {
	listener, err := localapi.Listen(config.Control)
	if err != nil {
		return err
	}
	defer listener.Close()

	devices, err := a.open(&config, a.fallbacks)
	defer func() { err = errors.Join(err, devices.close()) }()
	if err != nil {
		return err
	}
	f, err := newFabric(&config, devices.attachments, devices.planeTunnels)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.close()) }()

	f.modes = devices.modes()
	devices.prepareChecks(f.checks, f.plane)
	carriers := newCarriers(&config, devices.ports)
	f.routes.setCarriers = carriers.set
	f.accounting.includeExternalDrops(func() map[externalDrop]uint64 {
		return carriers.excuseDrops(devices.externalDrops(f.peers, f.plane.UnderlayMissed()))
	})
	if config.BackPressure {
		if err := f.links.slowHosts(newBackPressure(&config, devices.ports)); err != nil {
			return err
		}
	}
	debug.FreeOSMemory() // Little is allocated from here on, so no collection would come soon.
	if err := a.restoreSettings(f); err != nil {
		return err
	}
	if err := f.plane.Start(); err != nil {
		return err
	}

	var running errgroup.Group
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	if err := devices.ports.watch(ctx, f); err != nil {
		return err
	}
	running.Go(func() error {
		f.accounting.watchContention(ctx)
		return nil
	})
	if devices.tunnels != nil {
		resolved := make(chan struct{})
		go devices.tunnels.receiveKeepalives(f, len(config.Topology.Links))
		running.Go(func() error {
			devices.tunnels.maintain(ctx, &config, f, resolved)
			return nil
		})
		<-resolved
	}
	slog.Info("forwarding", "interfaces", f.modes, "tunnels", len(config.Tunnels), "workers", config.Workers)
	running.Go(func() error {
		f.checks.run(ctx)
		return nil
	})
	running.Go(func() error {
		if a.awaitFallback(ctx, f) {
			stop()
		}
		return nil
	})

	if identity != nil {
		addresses := client.Addresses{Service: config.Service, Standbys: config.Standbys}
		running.Go(func() error { return client.Announce(ctx, addresses, identity, f.routes.watch) })
	}
	err = metrics.Serve(ctx, listener, f.handler(), config.Metrics, f.metrics)
	stop()
	return errors.Join(err, running.Wait())
}
