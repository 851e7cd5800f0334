// Package switchd hosts the switches of a topology on the interfaces of its network namespace.
package switchd

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"runtime"
	"runtime/debug"
	"time"

	"volur/internal/dataplane"
	"volur/internal/dataplane/xsk"
)

// Run forwards until ctx ends. It calls ready once frames flow and the control socket answers.
func Run(ctx context.Context, config Config, ready func()) (err error) {
	// A worker keeps its processor even while it naps, so the rest needs others.
	runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), config.Workers+2))
	kernel, err := findInterfaces(&config)
	if err != nil {
		return err
	}
	listener, err := listen(config.Control)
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
	debug.FreeOSMemory() // nothing allocates from here on, so nothing else would start a collection
	if err := f.plane.Start(); err != nil {
		return err
	}
	go kernel.followCarriers(ctx, f.routes.hold)
	slog.Info("forwarding", "switches", len(config.Topology.Switches), "interfaces", f.modes, "workers", config.Workers)
	ready()
	return serve(ctx, listener, f.handler())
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

func serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	const patience = time.Second
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second, BaseContext: func(net.Listener) context.Context { return ctx }}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	lastWords, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()
	if server.Shutdown(lastWords) != nil { // a capture's reader has stalled
		return server.Close()
	}
	return nil
}
