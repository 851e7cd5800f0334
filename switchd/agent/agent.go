// Package agent reports the state of Linux routers to the service. It only reads: any routing protocol may own them.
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
	// The kernel tells no one of a new hash setting, so those are read every lookEvery. All is read again every rereadEvery.
	lookEvery, rereadEvery = time.Second, 30 * time.Second
	// settleTime lets the routes of one change come together.
	settleTime = 2 * time.Millisecond
)

type agent struct {
	config Config

	mutex   sync.Mutex
	states  []*forward.State
	changed chan struct{}
}

// Run follows the routers until ctx ends. It calls ready once it has read them all.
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
	a := &agent{config: config, states: make([]*forward.State, len(config.Topology.Switches)), changed: make(chan struct{})}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	for _, r := range config.Routers {
		news, err := listenTo(ctx, r)
		if err == nil {
			err = a.refresh(r)
		}
		if err != nil {
			return fmt.Errorf("router %s: %w", config.Topology.Switches[r.Switch].Name, err)
		}
		group.Go(func() error { return a.follow(ctx, r, news) })
	}
	mux := http.NewServeMux()
	mux.Handle("GET /v1/versions", localapi.Answering(a.versions))
	group.Go(func() error { return metrics.Serve(ctx, listener, mux, config.Metrics, a.metrics) })
	group.Go(func() error { return client.Announce(ctx, config.Service, identity, a.source) })
	slog.Info("following", "routers", len(config.Routers))
	ready()
	return group.Wait()
}

// listenTo returns a channel that is signalled when a router's kernel says that something has changed.
func listenTo(ctx context.Context, r Router) (<-chan struct{}, error) {
	var socket *nl.NetlinkSocket
	err := netns.DoOrHere(r.Namespace, func() (err error) {
		socket, err = nl.Subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE,
			unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE, unix.RTNLGRP_IPV4_NETCONF, unix.RTNLGRP_NEXTHOP)
		return err
	})
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, socket.Close)
	news := make(chan struct{}, 1)
	go func() {
		for ctx.Err() == nil {
			_, _, _ = socket.Receive() // an overflow is news too
			client.Signal(news)
		}
	}()
	return news, nil
}

func (a *agent) follow(ctx context.Context, r Router, news <-chan struct{}) error {
	ticker := time.NewTicker(lookEvery)
	readAt := time.Now()
	known := hashSettings{}
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-news:
			time.Sleep(settleTime)
		case <-ticker.C:
			before := known
			_ = netns.DoOrHere(r.Namespace, func() error { // if it is gone, refresh will say so
				known = readHashSettings()
				return nil
			})
			if known == before && time.Since(readAt) < rereadEvery {
				continue
			}
		}
		readAt = time.Now()
		if err := a.refresh(r); err != nil && ctx.Err() == nil {
			slog.Warn("a router cannot be read", "switch", a.config.Topology.Switches[r.Switch].Name, "error", err)
		}
	}
}

// refresh holds the mutex throughout, so that an older reading cannot follow a newer.
func (a *agent) refresh(r Router) error {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	var state *forward.State
	err := netns.DoOrHere(r.Namespace, func() (err error) {
		state, err = read(a.config.Topology, r)
		return err
	})
	old := a.states[r.Switch]
	if err != nil && old == nil {
		return err
	} else if err != nil {
		state = new(*old)
		state.Kind = forward.Opaque
		state.Unpredictable = "cannot be read by its agent"
	}
	state.Version = 1
	if old != nil && old.DiffTo(state).Empty() {
		return err
	} else if old != nil {
		state.Version = old.Version + 1
	}
	if state.Unpredictable != "" && (old == nil || old.Unpredictable != state.Unpredictable) {
		slog.Warn("a router is unpredictable", "switch", a.config.Topology.Switches[r.Switch].Name, "as_it", state.Unpredictable)
	}
	close(a.changed)
	a.states = slices.Clone(a.states)
	a.changed = make(chan struct{})
	a.states[r.Switch] = state
	return err
}

func (a *agent) source() ([]*forward.State, <-chan struct{}) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	return a.states, a.changed
}

func (a *agent) metrics(put metrics.Put) error {
	states, _ := a.source()
	for _, r := range a.config.Routers {
		state := states[r.Switch]
		name := a.config.Topology.Switches[r.Switch].Name
		put("agent_state_version", "How often a router's state has changed.", float64(state.Version), "switch", name)
		put("agent_routes", "Its routes within the fabric.", float64(len(state.Routes)), "switch", name)
		put("agent_predictable", "1 if its choices can be told.", metrics.Truth(state.Unpredictable == ""), "switch", name)
	}
	return nil
}

// versions reads every router now, and returns the version of each switch, or 0 for one that is not the agent's.
func (a *agent) versions(localapi.Nothing) (versions []uint64, err error) {
	versions = make([]uint64, len(a.config.Topology.Switches))
	for _, r := range a.config.Routers {
		err = errors.Join(err, a.refresh(r))
		states, _ := a.source()
		versions[r.Switch] = states[r.Switch].Version
	}
	return versions, err
}
