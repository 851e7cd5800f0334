// Package switchd hosts the switches of a topology, or some of them, on interfaces and tunnels.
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

// Run forwards until ctx ends. It calls ready once frames flow and the control socket answers.
func Run(ctx context.Context, config Config, ready func()) (err error) {
	// A worker keeps its processor even while it naps, so the rest needs others.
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
	listener, err := localapi.Listen(config.Control)
	if err != nil {
		return err
	}
	defer listener.Close()
	p, err := plugIn(&config)
	defer func() { err = errors.Join(err, p.close()) }()
	if err != nil {
		return err
	}
	f, err := newFabric(&config, p.attachments, p.tunnelList)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.close()) }()
	f.modes, f.books.unseen = p.modes(), func() map[unseenDrop]uint64 { return p.unseenDrops(f.peers, f.plane.UnderlayMissed()) }
	f.books.unseenAtReset = f.books.unseen()
	debug.FreeOSMemory() // little is allocated from here on, so no collection would come soon
	if err := f.recall(); err != nil {
		return err
	}
	if err := f.plane.Start(); err != nil {
		return err
	}
	var running errgroup.Group
	ctx, stop := context.WithCancel(ctx)
	go p.ports.followCarriers(ctx, f.peers.observe)
	if p.tunnels != nil {
		resolved := make(chan struct{})
		go p.tunnels.listen(f, len(config.Topology.Links))
		running.Go(func() error {
			p.tunnels.keepAlive(ctx, &config, f, resolved)
			return nil
		})
		<-resolved
	}
	slog.Info("forwarding", "interfaces", f.modes, "tunnels", len(config.Tunnels), "workers", config.Workers)
	ready()
	if identity != nil {
		running.Go(func() error { return client.Announce(ctx, config.Service, identity, f.routes.watch) })
	}
	err = metrics.Serve(ctx, listener, f.handler(), config.Metrics, f.metrics)
	stop()
	return errors.Join(err, running.Wait())
}
