package switchd

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"volur/dataplane"
	"volur/dataplane/packet"
	"volur/dataplane/xsk"
	"volur/internal/input"
	"volur/internal/machine"
	"volur/switchd/underlay"
)

// tunnels does the work for tunnels that needs the kernel: it attaches to the interfaces that they run over, finds
// their next hops, and exchanges keepalives. The dataplane wraps and unwraps the frames.
type tunnels struct {
	// socket carries the keepalives.
	socket *underlay.Socket
	// group holds the underlay's interfaces. It is nil if there are peers but no tunnels.
	group *xsk.Group
	// nextHops has the MAC address that the dataplane was last given for each remote address.
	nextHops  map[netip.Addr][6]byte
	greetings *greetings
	// paths has what link checks need to know of the tunnels.
	paths []*checkedPath
}

// openTunnels also returns the tunnels in the form that the dataplane takes. It returns nil if the config has
// neither tunnels nor peers.
func openTunnels(config *Config, copyOnly []string) (*tunnels, []dataplane.Tunnel, error) {
	if len(config.Tunnels)+len(config.Peers) == 0 {
		return nil, nil, nil
	}
	routes, err := findTunnelRoutes(config)
	if err != nil {
		return nil, nil, err
	}
	socket, err := underlay.Listen(config.Encapsulation, config.PeerKey)
	if err != nil {
		return nil, nil, err
	}
	ts := &tunnels{socket: socket, nextHops: map[netip.Addr][6]byte{}, greetings: newGreetings(config.Peers)}
	if len(routes) == 0 {
		return ts, nil, nil
	}

	names, options := underlayInterfaces(routes, config.Mode)
	options.CopyOnly = append(options.CopyOnly, copyOnly...)
	ts.group, err = xsk.Attach(names, options)
	if err != nil {
		return nil, nil, errors.Join(err, socket.Close())
	}

	deviceOf := func(tunnel int) *xsk.Interface {
		return ts.group.Interfaces[slices.Index(names, routes[config.Tunnels[tunnel].Remote].Interface.Name)]
	}
	ts.paths = ts.checkedPaths(config, func(tunnel int) checkedInterface { return forChecks(deviceOf(tunnel)) })

	planeTunnels := make([]dataplane.Tunnel, len(config.Tunnels))
	for i, tunnel := range config.Tunnels {
		route := routes[tunnel.Remote]
		planeTunnels[i] = dataplane.Tunnel{
			Out:      tunnel.Out,
			Underlay: dataplane.XDPDevice{Interface: deviceOf(i)},
			MAC:      packet.MACOf([6]byte(route.Interface.HardwareAddr)),
			Local:    route.Local,
			Remote:   tunnel.Remote,
			Key:      tunnel.Key,
			InUDP:    config.Encapsulation == underlay.UDP,
		}
	}
	return ts, planeTunnels, nil
}

// findTunnelRoutes returns the kernel's route to each remote address, and checks its interface.
func findTunnelRoutes(config *Config) (map[netip.Addr]underlay.Route, error) {
	interfaces, err := machine.ListInterfaces()
	if err != nil {
		return nil, err
	}
	overhead := config.Encapsulation.Overhead()
	routes := map[netip.Addr]underlay.Route{}
	for _, tunnel := range config.Tunnels {
		route, err := underlay.RouteTo(tunnel.Remote)
		if err != nil {
			return nil, err
		}
		routes[tunnel.Remote] = route

		device := route.Interface
		if err := interfaces.CheckUnderlay(device.Name); err != nil {
			return nil, err
		}
		neededMTU := config.Topology.Links[tunnel.Out.Link].MTU + overhead
		if device.MTU < neededMTU {
			from, to := config.Topology.Ends(tunnel.Out)
			return nil, input.Errorf("%s has an MTU of %d, and the tunnel from %s to %s needs %d: "+
				"run `ip link set %[1]s mtu %[5]d`, or give the link an MTU of %[6]d",
				device.Name, device.MTU, from, to, neededMTU, device.MTU-overhead)
		}
	}
	return routes, nil
}

// underlayInterfaces returns the interfaces that the routes leave by, and the options to attach to them with.
func underlayInterfaces(routes map[netip.Addr]underlay.Route, mode xsk.Mode) ([]string, xsk.GroupOptions) {
	var names []string
	options := xsk.GroupOptions{StampArrival: true, Best: mode, Tunnels: map[netip.Addr]netip.Addr{}}
	for remote, route := range routes {
		options.Tunnels[remote] = route.Local
		if !slices.Contains(names, route.Interface.Name) {
			names = append(names, route.Interface.Name)
		}
		// In zero-copy mode all traffic on the interface, SSH included, would depend on a worker for its buffers.
		if underlay.HasDefaultRoute(route.Interface.Index) {
			options.CopyOnly = append(options.CopyOnly, route.Interface.Name)
		}
	}
	return names, options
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

// foreignPackets counts the packets that looked like a tunnel's but were not ours, and were left to the kernel.
func (ts *tunnels) foreignPackets() uint64 {
	if ts == nil || ts.group == nil {
		return 0
	}
	return ts.group.Foreign()
}

// greet asks a peer whether it answers test frames, unless that is known.
func (ts *tunnels) greet(remote netip.Addr) {
	if ts.greetings.shouldGreet(remote) {
		_ = ts.socket.Send(remote, underlay.Greeting{}.Encode()) // It is sent again with the next test frame.
	}
}

// receiveKeepalives hands each keepalive to f.peers, and answers greetings, until the socket is closed.
func (ts *tunnels) receiveKeepalives(f *fabric, linkCount int) {
	ts.socket.Receive(func(from netip.Addr, message []byte, hasOurKey bool) {
		if greeting, ok := underlay.DecodeGreeting(message); ok {
			if ts.greetings.hear(from, true) && !greeting.IsReply {
				_ = ts.socket.Send(from, underlay.Greeting{IsReply: true}.Encode()) // The peer asks again.
			}
			return
		}
		keepalive, ok := underlay.DecodeKeepalive(message, linkCount)
		if !ok {
			return
		}
		ts.greetings.hear(from, false)
		framesReceived := func() uint64 { return f.plane.TunnelCounts()[from].Received }
		f.peers.handleKeepalive(from, keepalive, hasOurKey, time.Now(), framesReceived)
	})
}

// maintain sends keepalives and keeps the next hops up to date until ctx ends. It closes resolved once every tunnel
// has a next hop, or after a few tries.
func (ts *tunnels) maintain(ctx context.Context, config *Config, f *fabric, resolved chan<- struct{}) {
	const (
		resolveInterval = time.Second
		maxTriesAtStart = 5
	)
	ticker := time.NewTicker(config.Keepalive)
	defer ticker.Stop()
	closeResolved := sync.OnceFunc(func() { close(resolved) })
	defer closeResolved()

	var resolvedAt time.Time
	for tries := 1; ; tries++ {
		for addr, keepalive := range f.peers.tick(time.Now(), f.plane.TunnelCounts()) {
			_ = ts.socket.Send(addr, keepalive.Encode()) // The peer notices if this keeps failing.
		}
		if time.Since(resolvedAt) > resolveInterval && ts.resolveNextHops(config, f.plane) {
			resolvedAt = time.Now()
		}
		if !resolvedAt.IsZero() || tries == maxTriesAtStart {
			closeResolved()
		}

		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

// resolveNextHops gives the dataplane the MAC address of each tunnel's next hop, and reports whether every tunnel
// has one. If the kernel has forgotten a next hop, the tunnel keeps the last address.
func (ts *tunnels) resolveNextHops(config *Config, plane *dataplane.Plane) (allResolved bool) {
	neighboursByInterface := map[int]map[netip.Addr][6]byte{}
	tried := map[netip.Addr]bool{}
	for _, tunnel := range config.Tunnels {
		remote := tunnel.Remote
		if tried[remote] {
			continue
		}
		tried[remote] = true
		route, err := underlay.RouteTo(remote)
		if err != nil {
			continue
		}

		index := route.Interface.Index
		if neighboursByInterface[index] == nil {
			neighboursByInterface[index] = underlay.Neighbours(index)
		}
		mac, isKnown := neighboursByInterface[index][route.NextHop]
		if isKnown && mac != ts.nextHops[remote] {
			ts.nextHops[remote] = mac
			plane.SetNextHop(remote, packet.MACOf(mac))
		}
	}
	return len(ts.nextHops) == len(tried)
}
