package hostd

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"volur/bpf"
	"volur/hostd/control"
	"volur/internal/input"
	"volur/topo/forward"
	"volur/topo/predict"
)

// roomProtocol marks the routes that leave room for labels.
const roomProtocol = 0x76

// A stitcher keeps the labels of each stitch right for the present state. It also knows those that other hosts put on what they send to its own.
type stitcher struct {
	stitches        []control.Move
	stitchedVersion uint64
	labels          stitchLabels
	program         *bpf.Stitcher // nil until it is needed
}

func (s *stitcher) Close() error {
	if s.program == nil {
		return nil
	}
	return s.program.Close()
}

// stitchLabels is never changed in place, so that connections can read it at any time.
type stitchLabels struct {
	atomic.Pointer[control.Labelling]
}

func (s *stitchLabels) all() control.Labelling {
	if s == nil || s.Load() == nil {
		return nil
	}
	return *s.Load()
}

// solve adds the labels of a stitch, for both families and for each direction that it names.
func solve(network *predict.Network, s control.Move, into control.Labelling) (err error) {
	t := predict.TopologyOf(network)
	src, srcErr := t.Host(s.Src)
	dst, dstErr := t.Host(s.Dst)
	if err := cmp.Or(srcErr, dstErr); err != nil {
		return err
	} else if t.Hosts[src].Switch == t.Hosts[dst].Switch {
		return input.Errorf("%s and %s are in one rack, which is bridged: name hosts of two", s.Src, s.Dst)
	}
	for _, ipv6 := range []bool{false, true} {
		from := netip.AddrPortFrom(t.HostAddrs(src).Of(ipv6), 0)
		to := netip.AddrPortFrom(t.HostAddrs(dst).Of(ipv6), s.DstPort)
		for _, via := range [][]string{s.Via, s.ReverseVia} {
			if via != nil {
				labels, failed := network.Stitch(from.Addr(), to.Addr(), via)
				into[control.Ends{From: from, To: to}] = labels
				err = cmp.Or(err, failed)
			}
			from, to = to, from
		}
	}
	return err
}

func (d *hostd) stitch(network *predict.Network, s control.Move) ([]control.Move, error) {
	if err := solve(network, s, control.Labelling{}); err != nil {
		return nil, err
	}
	before := d.stitches
	d.stitches = slices.DeleteFunc(append([]control.Move{}, before...), placesLike(s))
	if s.Via != nil || s.ReverseVia != nil {
		d.stitches = append(d.stitches, s)
	}
	if err := d.applyStitches(network); err != nil {
		d.stitches = before
		return nil, errors.Join(err, d.applyStitches(network))
	}
	return d.stitches, d.savePlacements(d.placements)
}

// refreshStitches follows a new version. While a path is gone, its packets go by plain ECMP.
func (d *hostd) refreshStitches(network *predict.Network) {
	if d.stitchedVersion != network.Version() && len(d.stitches) > 0 {
		if err := d.applyStitches(network); err != nil {
			slog.Warn("stitches are not in force", "error", err)
		}
	}
}

func (d *hostd) applyStitches(network *predict.Network) (err error) {
	t, labels, before := predict.TopologyOf(network), control.Labelling{}, d.labels.all()
	for _, s := range d.stitches {
		_ = solve(network, s, labels) // it then has none
	}
	d.stitchedVersion = network.Version()
	if d.program == nil {
		d.program, err = bpf.LoadStitcher()
		if err != nil {
			return err
		}
	}
	d.labels.Store(&labels)
	peers := map[*host][]netip.Addr{}
	for ends := range before {
		if h := d.hosts[t.HostAt(ends.From.Addr())]; h != nil {
			peers[h] = nil
		}
		if _, stays := labels[ends]; !stays {
			d.program.Stacks.Delete(bpf.NewTuple(ends.From, ends.To))
		}
	}
	for ends := range labels {
		if h := d.hosts[t.HostAt(ends.From.Addr())]; h != nil {
			peers[h] = append(peers[h], ends.To.Addr())
		}
	}
	for h, addrs := range peers {
		err = errors.Join(err, h.enter(func() error { return h.makeRoom(d.program, addrs, min(h.mtu, t.SmallestMTU())) }))
	}
	for ends, stack := range labels {
		if failed := d.program.Stacks.Put(bpf.NewTuple(ends.From, ends.To), bpf.Stack{Count: uint32(len(stack.List())), Labels: stack}); failed != nil {
			return fmt.Errorf("the table of stitches is full, so end some: %w", failed)
		}
	}
	return err
}

// makeRoom has a host send single packets, and to its peers ones that are small enough for labels within an MTU, as a labelled packet gets no ICMP. With no peers it undoes that.
func (h *host) makeRoom(program *bpf.Stitcher, peers []netip.Addr, mtu int) error {
	const labelLen, linuxSegments = 4, 65535
	device, err := netlink.LinkByName(h.Interface)
	if err != nil {
		return err
	}
	if len(peers) > 0 {
		err = errors.Join(netlink.LinkSetGSOMaxSegs(device, 1), program.Attach(device))
	} else if err = bpf.DetachStitcher(device); device.Attrs().GSOMaxSegs == 1 {
		err = errors.Join(err, netlink.LinkSetGSOMaxSegs(device, linuxSegments))
	}
	ours, _ := netlink.RouteListFiltered(netlink.FAMILY_ALL, &netlink.Route{Protocol: roomProtocol, LinkIndex: device.Attrs().Index}, netlink.RT_FILTER_PROTOCOL|netlink.RT_FILTER_OIF)
	for _, route := range ours {
		if !slices.ContainsFunc(peers, func(peer netip.Addr) bool { return route.Dst.Contains(peer.AsSlice()) }) {
			err = errors.Join(err, netlink.RouteDel(&route))
		}
	}
	for _, peer := range peers {
		routes, _ := netlink.RouteGetWithOptions(peer.AsSlice(), &netlink.RouteGetOptions{FIBMatch: true}) // there is none without IPv6
		for _, route := range routes {
			route.Dst = netlink.NewIPNet(peer.AsSlice())
			route.Protocol = roomProtocol
			route.MTU = mtu - labelLen*forward.MostLabels
			route.Table = unix.RT_TABLE_MAIN
			err = errors.Join(err, netlink.RouteReplace(&route))
		}
	}
	return err
}
