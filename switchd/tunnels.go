package switchd

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"volur/bpf"
	"volur/dataplane"
	"volur/dataplane/packet"
	"volur/dataplane/xsk"
	"volur/internal/input"
	"volur/internal/machine"
	"volur/switchd/underlay"
)

// tunnels is the kernel's side of them: the interfaces that they run over, next hops and keepalives.
type tunnels struct {
	socket *underlay.Socket
	group  *xsk.Group // nil if there are peers and no tunnels
	// nextHops has the MAC address that the plane was last given for each remote address.
	nextHops map[netip.Addr][6]byte
}

// openTunnels returns nil if the switchd has none, and no peers.
func openTunnels(config *Config) (_ *tunnels, _ []dataplane.Tunnel, err error) {
	if len(config.Tunnels)+len(config.Peers) == 0 {
		return nil, nil, nil
	}
	routes, err := routeTunnels(config)
	if err != nil {
		return nil, nil, err
	}
	ts := &tunnels{nextHops: map[netip.Addr][6]byte{}}
	ts.socket, err = underlay.Listen(config.Encapsulation, config.PeerKey)
	if err != nil {
		return nil, nil, err
	} else if len(routes) == 0 {
		return ts, nil, nil
	}
	var names []string
	options := xsk.GroupOptions{StampArrival: true, Best: config.Mode, Tunnels: map[netip.Addr]netip.Addr{}}
	for remote, route := range routes {
		options.Tunnels[remote] = route.Local
		if !slices.Contains(names, route.Interface.Name) {
			names = append(names, route.Interface.Name)
		}
		// An older kernel takes a jumbo interface in generic mode.
		options.MultiBuffer = options.MultiBuffer || route.Interface.MTU > bpf.LargestPlainMTU && machine.RequireKernel(machine.Kernel(), 5, 18, "") == nil
		if options.Best == xsk.ZeroCopy && underlay.HasDefaultRoute(route.Interface.Index) {
			options.Best = xsk.Native // or SSH would depend on the worker for its buffers
		}
	}
	ts.group, err = xsk.Attach(names, options)
	if err != nil {
		return nil, nil, errors.Join(err, ts.socket.Close())
	}
	list := make([]dataplane.Tunnel, len(config.Tunnels))
	for i, t := range config.Tunnels {
		route := routes[t.Remote]
		list[i] = dataplane.Tunnel{
			Out: t.Out, Underlay: dataplane.XDPDevice{Interface: ts.group.Interfaces[slices.Index(names, route.Interface.Name)]},
			MAC: packet.MACOf([6]byte(route.Interface.HardwareAddr)), Local: route.Local, Remote: t.Remote, Key: t.Key, InUDP: config.Encapsulation == underlay.UDP,
		}
	}
	return ts, list, nil
}

func routeTunnels(config *Config) (routes map[netip.Addr]underlay.Route, err error) {
	routes = map[netip.Addr]underlay.Route{}
	for _, t := range config.Tunnels {
		routes[t.Remote], err = underlay.RouteTo(t.Remote)
		if err != nil {
			return nil, err
		}
		device := routes[t.Remote].Interface
		mtu := config.Topology.Links[t.Out.Link].MTU
		overhead := config.Encapsulation.Overhead()
		if from, to := config.Topology.Ends(t.Out); device.MTU < mtu+overhead {
			return nil, input.Errorf("%s has an MTU of %d, and the tunnel from %s to %s needs %d: run `ip link set %[1]s mtu %[5]d`, or give the link an MTU of %[6]d",
				device.Name, device.MTU, from, to, mtu+overhead, device.MTU-overhead)
		}
	}
	return routes, nil
}

func (ts *tunnels) close() error {
	if ts == nil {
		return nil
	}
	err := ts.socket.Close()
	if ts.group != nil {
		err = errors.Join(err, ts.group.Close())
	}
	return err
}

// foreign counts the packets that looked like a tunnel's, were not ours, and were left to the kernel.
func (ts *tunnels) foreign() uint64 {
	if ts == nil || ts.group == nil {
		return 0
	}
	return ts.group.Foreign()
}

// listen hands keepalives to the peers until the socket is closed.
func (ts *tunnels) listen(f *fabric, links int) {
	ts.socket.Receive(func(from netip.Addr, message []byte, hasOurKey bool) {
		if k, isSound := underlay.DecodeKeepalive(message, links); isSound {
			f.peers.hear(from, k, hasOurKey, time.Now(), func() uint64 { return f.plane.TunnelCounts()[from].Received })
		}
	})
}

// keepAlive sends keepalives and follows the next hops until ctx ends. It closes resolved once it has tried for all.
func (ts *tunnels) keepAlive(ctx context.Context, config *Config, f *fabric, resolved chan<- struct{}) {
	const resolveEvery, firstTries = time.Second, 5
	ticker := time.NewTicker(config.Keepalive)
	announce := sync.OnceFunc(func() { close(resolved) })
	defer ticker.Stop()
	defer announce()
	for tries, resolvedAt := 1, (time.Time{}); ; tries++ {
		for addr, k := range f.peers.tick(time.Now(), f.plane.TunnelCounts()) {
			_ = ts.socket.Send(addr, k.Encode()) // the peer notices if that keeps failing
		}
		if time.Since(resolvedAt) > resolveEvery && ts.resolve(config, f.plane) {
			resolvedAt = time.Now()
		}
		if !resolvedAt.IsZero() || tries == firstTries {
			announce()
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

// resolve reports whether every tunnel has had a next hop. One that the kernel has lost keeps its last.
func (ts *tunnels) resolve(config *Config, plane *dataplane.Plane) (allHaveOne bool) {
	neighbours := map[int]map[netip.Addr][6]byte{}
	tried := map[netip.Addr]bool{}
	for _, t := range config.Tunnels {
		if tried[t.Remote] {
			continue
		}
		route, err := underlay.RouteTo(t.Remote)
		tried[t.Remote] = true
		if err != nil {
			continue
		}
		if neighbours[route.Interface.Index] == nil {
			neighbours[route.Interface.Index] = underlay.Neighbours(route.Interface.Index)
		}
		if mac, isKnown := neighbours[route.Interface.Index][route.NextHop]; isKnown && mac != ts.nextHops[t.Remote] {
			ts.nextHops[t.Remote] = mac
			plane.SetNextHop(t.Remote, packet.MACOf(mac))
		}
	}
	return len(ts.nextHops) == len(tried)
}
