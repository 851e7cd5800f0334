// Package switchd hosts the switches of a topology on the interfaces of its network namespace.
package switchd

import (
	"context"
	"errors"
	"log/slog"
	"runtime"
	"runtime/debug"

	"golang.org/x/sync/errgroup"

	"volur/internal/dataplane"
	"volur/internal/dataplane/xsk"
	"volur/internal/localapi"
	"volur/internal/service/client"
	"volur/internal/service/keys"
)

// Run forwards until ctx ends. It calls ready once frames flow and the control socket answers.
func Run(ctx context.Context, config Config, ready func()) (err error) {
	// A worker keeps its processor even while it naps, so the rest needs others.
	runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), config.Workers+2))
	var identity *keys.Identity
	if config.Service != "" {
		if identity, err = keys.Load(config.Key, keys.Switch); err != nil {
			return err
		}
	}
	kernel, err := findInterfaces(&config)
	if err != nil {
		return err
	}
	listener, err := localapi.Listen(config.Control)
	if err != nil {
		return err
	}
	defer listener.Close()
	group, attachments, err := attach(&config)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, group.Close()) }()
	f, err := newFabric(&config, attachments)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.close()) }()
	for _, i := range group.Interfaces {
		f.modes[string(i.Mode())]++
	}
	f.books.vethDrops, f.books.vethAtReset = kernel.vethDrops, kernel.vethDrops()
	debug.FreeOSMemory() // little is allocated from here on, so no collection would come soon
	if err := f.plane.Start(); err != nil {
		return err
	}
	go kernel.followCarriers(ctx, f.routes.hold)
	slog.Info("forwarding", "switches", len(config.Topology.Switches), "interfaces", f.modes, "workers", config.Workers)
	ready()
	var running errgroup.Group
	ctx, stop := context.WithCancel(ctx)
	if identity != nil {
		running.Go(func() error { return client.Announce(ctx, config.Service, identity, f.routes.watch) })
	}
	err = localapi.Serve(ctx, listener, f.handler())
	stop()
	return errors.Join(err, running.Wait())
}

func attach(config *Config) (*xsk.Group, []dataplane.Attachment, error) {
	names := make([]string, len(config.Ports))
	for i, port := range config.Ports {
		names[i] = port.Interface
	}
	group, err := xsk.Attach(names, xsk.GroupOptions{StampArrival: true, MultiBuffer: dataplane.NeedsMultiBuffer(config.Topology), Best: config.Mode})
	if err != nil {
		return nil, nil, err
	}
	attachments := make([]dataplane.Attachment, len(names))
	for i, port := range config.Ports {
		attachments[i] = dataplane.Attachment{Out: port.Out, Device: dataplane.XDPDevice{Interface: group.Interfaces[i]}}
	}
	return group, attachments, nil
}
