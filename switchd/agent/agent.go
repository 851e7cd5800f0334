// Package agent is the daemon that reports the switch state of Linux routers to the service. It only reads from the
// kernel, so any routing protocol may set the routes.
//
// This package is not part of Volur's public API, and may change in any release.
package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"volur/internal/localapi"
	"volur/internal/localapi/metrics"
	"volur/internal/machine/netns"
	"volur/service/client"
	"volur/service/keys"
	"volur/topo/forward"
)

const (
	// hashPollInterval is how often the hash settings are read, since the kernel announces no change to them.
	hashPollInterval = time.Second
	// rereadInterval is how often a router is read again even if no change has been announced.
	rereadInterval = 30 * time.Second
	// settleTime is the wait after a notification, so that all the routes of one change are read together.
	settleTime = 2 * time.Millisecond
)

type agent struct {
	config Config

	mutex sync.Mutex
	// states is by the index of a switch, and is nil for switches that are not this agent's. Readers keep the slice,
	// so a change replaces it.
	states []*forward.State
	// changed is closed when states is replaced.
	changed chan struct{}
}

// Run watches the routers until ctx ends. It calls ready once it has read them all.
func Run(ctx context.Context, config Config, ready func()) error {
	identity, err := keys.Load(config.Key, keys.Switch)
	if err != nil {
		return err
	}
	listener, err := localapi.Listen(config.Control)
	if err != nil {
		return err
	}
	defer listener.Close()

	a := &agent{
		config:  config,
		states:  make([]*forward.State, len(config.Topology.Switches)),
		changed: make(chan struct{}),
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	for _, r := range config.Routers {
		notifications, err := subscribe(ctx, r)
		if err == nil {
			err = a.refresh(r)
		}
		if err != nil {
			return fmt.Errorf("router %s: %w", a.nameOf(r), err)
		}
		group.Go(func() error { return a.watch(ctx, r, notifications) })
	}

	mux := http.NewServeMux()
	mux.Handle("GET /v1/versions", localapi.JSONHandler(a.versions))
	group.Go(func() error { return metrics.Serve(ctx, listener, mux, config.Metrics, a.metrics) })
	addresses := client.Addresses{Service: config.Service, Standbys: config.Standbys}
	group.Go(func() error { return client.Announce(ctx, addresses, identity, a.current) })
	slog.Info("following", "routers", len(config.Routers))
	ready()
	return group.Wait()
}

func (a *agent) nameOf(r Router) string { return a.config.Topology.Switches[r.Switch].Name }

// netlinkGroups are the kinds of notification that can mean a change of switch state.
var netlinkGroups = []uint{
	unix.RTNLGRP_LINK, unix.RTNLGRP_NEXTHOP,
	unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV4_NETCONF,
	unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE,
	unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE,
}

// subscribe returns a channel that is signalled when a router's kernel says that something has changed.
func subscribe(ctx context.Context, r Router) (<-chan struct{}, error) {
	var socket *nl.NetlinkSocket
	err := netns.DoOrHere(r.Namespace, func() (err error) {
		socket, err = nl.Subscribe(unix.NETLINK_ROUTE, netlinkGroups...)
		return err
	})
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, socket.Close)

	notifications := make(chan struct{}, 1)
	go func() {
		for ctx.Err() == nil {
			_, _, _ = socket.Receive() // An overflow of the socket's buffer means a change too.
			client.Signal(notifications)
		}
	}()
	return notifications, nil
}

// watch reads a router again whenever it may have changed, until ctx ends.
func (a *agent) watch(ctx context.Context, r Router, notifications <-chan struct{}) error {
	ticker := time.NewTicker(hashPollInterval)
	defer ticker.Stop()
	lastRead := time.Now()
	var settings hashSettings
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-notifications:
			time.Sleep(settleTime)
		case <-ticker.C:
			previous := settings
			// If the namespace is gone, refresh will say so.
			_ = netns.DoOrHere(r.Namespace, func() error {
				settings = readHashSettings()
				return nil
			})
			if settings == previous && time.Since(lastRead) < rereadInterval {
				continue
			}
		}

		lastRead = time.Now()
		if err := a.refresh(r); err != nil && ctx.Err() == nil {
			slog.Warn("a router cannot be read", "switch", a.nameOf(r), "error", err)
		}
	}
}

// refresh reads a router, and publishes its state if that has changed. A router that can no longer be read becomes
// unpredictable. The mutex is held throughout, so that an older reading cannot replace a newer one.
func (a *agent) refresh(r Router) error {
	a.mutex.Lock()
	defer a.mutex.Unlock()

	var state *forward.State
	readErr := netns.DoOrHere(r.Namespace, func() (err error) {
		state, err = readState(a.config.Topology, r)
		return err
	})
	old := a.states[r.Switch]
	if readErr != nil {
		if old == nil {
			return readErr
		}
		state = new(*old)
		state.Kind = forward.Opaque
		state.Unpredictable = "cannot be read by its agent"
	}

	state.Version = 1
	if old != nil {
		if old.DiffTo(state).Empty() {
			return readErr
		}
		state.Version = old.Version + 1
	}
	if state.Unpredictable != "" && (old == nil || old.Unpredictable != state.Unpredictable) {
		slog.Warn("a router is unpredictable", "switch", a.nameOf(r), "as_it", state.Unpredictable)
	}

	a.states = slices.Clone(a.states)
	a.states[r.Switch] = state
	close(a.changed)
	a.changed = make(chan struct{})
	return readErr
}

// current is the client.Source of the routers' state.
func (a *agent) current() ([]*forward.State, <-chan struct{}) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	return a.states, a.changed
}

func (a *agent) metrics(put metrics.Put) error {
	states, _ := a.current()
	for _, r := range a.config.Routers {
		state := states[r.Switch]
		name := a.nameOf(r)
		isPredictable := metrics.FromBool(state.Unpredictable == "")
		put("agent_state_version", "How often a router's state has changed.", float64(state.Version), "switch", name)
		put("agent_routes", "A router's routes within the fabric.", float64(len(state.Routes)), "switch", name)
		put("agent_predictable", "1 if a router's next hops can be predicted.", isPredictable, "switch", name)
	}
	return nil
}

// versions reads every router now, and returns the version of each switch. That is 0 for a switch that is not one
// of this agent's routers.
func (a *agent) versions(localapi.NoBody) (versions []uint64, err error) {
	versions = make([]uint64, len(a.config.Topology.Switches))
	for _, r := range a.config.Routers {
		err = errors.Join(err, a.refresh(r))
		states, _ := a.current()
		versions[r.Switch] = states[r.Switch].Version
	}
	return versions, err
}
