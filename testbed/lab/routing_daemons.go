package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"volur/testbed/lab/internal/local"
	"volur/testbed/lab/internal/routers"
	"volur/topo/graph"
)

// No routing daemon says when it has converged. So routes count as converged once they have not changed for a while.
const (
	// shortestRoutesRest is that while if the routes are those that Volur would set, and otherRoutesRest if not.
	shortestRoutesRest = 300 * time.Millisecond
	otherRoutesRest    = 3 * time.Second

	// firstConvergenceTimeout allows for OSPF's default of 40 s before it elects a designated router.
	firstConvergenceTimeout = 2 * time.Minute
	// reconvergenceTimeout ends the wait for routes that never rest, as beside a flapping link.
	reconvergenceTimeout = 10 * time.Second
)

// startRoutingDaemons runs the router command on each router with external routing. It waits until the routes have
// converged and join all racks, and the hosts know them. If that fails or ctx ends, it takes the lab down.
func (l *Lab) startRoutingDaemons(ctx context.Context, p *Plan) error {
	err := l.runRouterCommand(ctx, p)
	if ctx.Err() != nil {
		err = local.InterruptedError(l.Name, ctx.Err())
	}
	if err != nil {
		return errors.Join(err, local.Down(l.Name))
	}
	return nil
}

func (l *Lab) runRouterCommand(ctx context.Context, p *Plan) error {
	t := p.Topology()
	waitCtx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	for _, sw := range t.ExternallyRouted() {
		err := routers.StartCommand(l.Name, t.Switches[sw].Name, p.plan.Options.RouterCommand, p.Directory, fail)
		if err != nil {
			return err
		}
	}

	err := l.awaitRoutes(waitCtx, t, firstConvergenceTimeout, routers.Routes.CheckDelivery)
	if errors.Is(err, errNotConverged) {
		err = fmt.Errorf("%w. To look into it, bring the lab up without the router command, "+
			"and run that with `volur exec`", err)
	}
	if err := cmp.Or(context.Cause(waitCtx), err); err != nil {
		return err
	}
	return l.awaitDissemination(ctx)
}

// awaitRoutingDaemons gives any routing daemons a limited time to follow the latest changes of the links.
func (l *Lab) awaitRoutingDaemons(ctx context.Context) error {
	if len(l.Routers()) == 0 {
		return nil
	}
	t, err := l.record.LoadTopology()
	if err != nil || len(t.ExternallyRouted()) == 0 {
		return err
	}
	// A fault may well have cut racks off, so any routes will do.
	err = l.awaitRoutes(ctx, t, reconvergenceTimeout, func(routers.Routes) error { return nil })
	if errors.Is(err, errNotConverged) || isUnavailable(err) {
		return nil
	}
	return err
}

var errNotConverged = errors.New("the routes have not converged")

// awaitRoutes waits until the routes that the service knows pass a check, and have come to rest.
func (l *Lab) awaitRoutes(
	ctx context.Context, t *graph.Topology, timeout time.Duration, check func(routers.Routes) error,
) error {
	const pollInterval = 50 * time.Millisecond
	var version uint64
	var restEnds time.Time
	problem := errors.New("the switches have not all reported to the service")

	for deadline := time.Now().Add(timeout); time.Now().Before(deadline); time.Sleep(pollInterval) {
		status, err := l.Service.Status(ctx)
		if err != nil {
			return err
		}
		if status.Version == version {
			if problem == nil && time.Now().After(restEnds) {
				return nil
			}
			continue
		}

		version = status.Version
		snapshot, err := l.Service.State(ctx)
		if err != nil {
			return err
		}
		routes := routers.NewRoutes(t, snapshot)
		problem = check(routes)
		rest, err := l.restFor(ctx, routes)
		if err != nil {
			return err
		}
		restEnds = time.Now().Add(rest)
	}
	return fmt.Errorf("%w in %v: %w", errNotConverged, timeout, cmp.Or(problem, errors.New("they keep changing")))
}

// restFor returns how long routes must stay as they are to count as converged.
func (l *Lab) restFor(ctx context.Context, routes routers.Routes) (time.Duration, error) {
	status, err := l.Status(ctx)
	if err != nil {
		return 0, err
	}
	down := map[int]bool{}
	for index, link := range status.Links {
		if !link.Up {
			down[index] = true
		}
	}
	if routes.AreShortest(down) {
		return shortestRoutesRest, nil
	}
	return otherRoutesRest, nil
}
