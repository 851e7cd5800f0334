package lab

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	hostdcontrol "volur/hostd/control"
	"volur/internal/localapi"
	"volur/service"
	"volur/switchd/control"
	"volur/testbed/lab/internal/naming"
	"volur/topo/forward"
)

// Converge waits until the routes have followed all link changes so far, and the hosts have the new switch state.
// It does not wait for a hostd or a service that is unavailable.
func (l *Lab) Converge(ctx context.Context) error {
	_, _, err := askAll(l, l.parts, func(p *part) (uint64, error) {
		return p.switchd.Converge(ctx)
	})
	if err != nil {
		return err
	}
	if err := l.awaitRoutingDaemons(ctx); err != nil {
		return err
	}
	return l.awaitDissemination(ctx)
}

// awaitDissemination waits until the hosts have the switches' current state.
func (l *Lab) awaitDissemination(ctx context.Context) error {
	if !l.hostsGetUpdates(ctx) {
		return nil
	}

	versions, err := l.switchVersions(ctx)
	if err != nil {
		return err
	}
	return l.awaitHosts(ctx, versions)
}

// hostsGetUpdates reports whether the service is passing changes of the switch state on to any hostd.
func (l *Lab) hostsGetUpdates(ctx context.Context) bool {
	_, err := l.Service.Status(ctx)
	return err == nil && !l.NoDissemination && len(l.Hostd.parts) > 0
}

// awaitHosts waits until every available hostd holds at least the wanted version of each switch's state.
func (l *Lab) awaitHosts(ctx context.Context, wanted []uint64) error {
	const pollInterval = 2 * time.Millisecond
	timeout := 5 * time.Second
	advice := "see " + naming.Log(l.Name, naming.Service)
	if l.IsDistributed() {
		timeout = 20 * time.Second // A standby may have to take over first.
		advice = fmt.Sprintf("check that the machines reach each other's port %d, and on each %s",
			service.DefaultPort, advice)
	}

	deadline := time.Now().Add(timeout)
	for {
		areBehind, _, err := askAll(l, l.Hostd.parts, func(p *part) (bool, error) {
			return l.hostdIsBehind(ctx, p, wanted)
		})
		switch {
		case isUnavailable(err):
			return nil
		case err != nil:
			return err
		case !slices.Contains(areBehind, true):
			return nil
		case time.Now().After(deadline):
			return fmt.Errorf("the switches have converged, but their state has not reached the hosts in %v: %s",
				timeout, advice)
		}
		time.Sleep(pollInterval)
	}
}

// hostdIsBehind reports whether a part's hostd lacks a wanted version. It cannot be expected to have those of the
// switches on a machine that its own machine is cut off from.
func (l *Lab) hostdIsBehind(ctx context.Context, p *part, wanted []uint64) (bool, error) {
	held, err := p.hostd.SwitchVersions(ctx)
	if err != nil || !isBehind(held, wanted) {
		return false, err
	}
	if !l.IsDistributed() {
		return true, nil
	}

	status, err := p.switchd.Status(ctx)
	isCutOff := map[string]bool{}
	for _, m := range l.Machines {
		isCutOff[m.Name] = slices.ContainsFunc(status.Peers, func(peer control.Peer) bool {
			return peer.Address == m.Address && peer.State == control.PeerSilent
		})
	}
	wanted = slices.Clone(wanted)
	for index, sw := range l.Switches {
		if isCutOff[sw.Machine] {
			wanted[index] = 0
		}
	}
	return isBehind(held, wanted), err
}

// isBehind reports whether the version that is held of any switch is missing, or older than the wanted one.
func isBehind(held, wanted []uint64) bool {
	for sw, version := range wanted {
		if sw >= len(held) || held[sw] < version {
			return true
		}
	}
	return false
}

// switchVersions returns the current version of each switch's state, or 0 for a switch that cannot be asked.
func (l *Lab) switchVersions(ctx context.Context) ([]uint64, error) {
	answers, answered, err := askAll(l, l.parts, func(p *part) ([]uint64, error) {
		return p.switchd.SwitchVersions(ctx)
	})
	if err != nil {
		return nil, err
	}

	versions := make([]uint64, len(l.Switches))
	for i, p := range answered {
		for index, sw := range l.Switches {
			if sw.Machine == p.machine && !sw.External {
				versions[index] = answers[i][index]
			}
		}
	}
	if len(l.Routers()) > 0 {
		l.setRouterVersions(ctx, versions)
	}
	return versions, nil
}

// setRouterVersions replaces the versions of the Linux routers with the agent's, since the agent reports their state.
func (l *Lab) setRouterVersions(ctx context.Context, versions []uint64) {
	agent := l.parts[0].client(naming.Agent)
	answer, _ := localapi.Call[[]uint64](ctx, agent, http.MethodGet, "/versions", nil) // An error leaves them at 0.
	reported := make([]uint64, len(l.Switches))
	copy(reported, answer)

	for index, sw := range l.Switches {
		if isRouter := sw.Namespace != ""; isRouter {
			versions[index] = reported[index]
		}
	}
}

// switchState returns the switch state that the hosts hold, or that of the switches themselves if no hostd is running.
func (l *Lab) switchState(ctx context.Context) (*forward.Snapshot, error) {
	snapshot, err := askAnyHostd(ctx, l.Hostd, func(client *hostdcontrol.Client) (*forward.Snapshot, error) {
		return client.State(ctx)
	})
	if !errors.Is(err, localapi.ErrNotRunning) {
		return snapshot, err
	}
	if len(l.Routers()) > 0 {
		// switchd knows only the routes that it gave the Linux routers. The service knows the routes that they have.
		return l.Service.State(ctx)
	}
	parts := l.servingFirst(ctx, l.parts)
	return askFirst(l, parts, func(p *part) (*forward.Snapshot, error) { return p.switchd.State(ctx) })
}
