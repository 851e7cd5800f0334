package keeper

import (
	"context"
	"net/http"

	"volur/internal/localapi"
	"volur/internal/machine/reexec"
	"volur/switchd/hostfault"
	"volur/testbed/lab/internal/hostfiles"
	"volur/testbed/lab/internal/supervisor"
)

// role runs the keeper. Its arguments are the lab, and the working directory of plain hosts' commands.
var role = reexec.Register("keeper", func(ctx context.Context, args []string) error {
	return keep(ctx, args[0], args[1])
})

// keep starts the hosts' commands, and serves the requests of faults until ctx ends.
func keep(ctx context.Context, lab, directory string) error {
	hosts, err := hostfiles.WithCommands(lab)
	if err != nil {
		return err
	}
	listener, err := localapi.Listen(hostfault.KeeperSocket(lab))
	if err != nil {
		return err
	}
	supervisor.SignalReady()

	runners := map[string]*runner{}
	for _, h := range hosts {
		r := newRunner(ctx, h, directory)
		runners[h.Namespace()] = r
		if err := r.start(); err != nil {
			return err
		}
	}

	handler := func(act func(*runner) error) http.Handler {
		return localapi.JSONHandler(func(namespace string) (_ struct{}, err error) {
			if r, hasCommand := runners[namespace]; hasCommand {
				err = act(r)
			}
			return struct{}{}, err
		})
	}
	routes := http.NewServeMux()
	routes.Handle("POST /v1"+hostfault.KillRoute, handler((*runner).kill))
	routes.Handle("POST /v1"+hostfault.StartRoute, handler((*runner).start))
	err = localapi.Serve(ctx, listener, routes)

	// The commands have been asked to exit too, and need a reader for their last words.
	for _, r := range runners {
		r.wait()
	}
	return err
}
