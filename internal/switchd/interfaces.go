package switchd

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"volur/internal/input"
	"volur/internal/topo/graph"
)

// interfaces is the kernel's view of the ports: whether they have a carrier, and what their veths dropped.
type interfaces struct {
	topology *graph.Topology
	byIndex  map[int]*portInterface
}

type portInterface struct {
	Port
	// peer and peerNamespace find the other end of a veth.
	peer, peerNamespace int
	down                bool
}

// findInterfaces checks the ports' interfaces before anything is attached to them.
func findInterfaces(config *Config) (*interfaces, error) {
	links, err := netlink.LinkList()
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return nil, fmt.Errorf("list the interfaces: %w", err)
	}
	byName := map[string]netlink.Link{}
	for _, link := range links {
		byName[link.Attrs().Name] = link
	}
	found := &interfaces{topology: config.Topology, byIndex: map[int]*portInterface{}}
	for _, port := range config.Ports {
		link := byName[port.Interface]
		if err := CheckInterface(link, port.Interface, config.Topology.Links[port.Out.Link].MTU); err != nil {
			return nil, err
		}
		p := &portInterface{Port: port}
		if link.Type() == "veth" {
			p.peer, p.peerNamespace = link.Attrs().ParentIndex, link.Attrs().NetNsID
		}
		found.byIndex[link.Attrs().Index] = p
	}
	return found, checkUnaddressed(found.byIndex)
}

// CheckInterface refuses a link, which may be nil, that cannot be a port with the given MTU.
func CheckInterface(link netlink.Link, name string, mtu int) error {
	switch {
	case link == nil:
		return input.Errorf("there is no interface %q here: `ip link` lists them", name)
	case link.Attrs().MasterIndex != 0 || link.Attrs().EncapType != "ether":
		return input.Errorf("%s is part of a bridge or bond, or is not Ethernet: use a spare interface", name)
	case link.Attrs().RawFlags&unix.IFF_UP == 0:
		return input.Errorf("%s is down: run `ip link set %[1]s up`", name)
	case link.Attrs().MTU < mtu:
		return input.Errorf("%s has an MTU of %d and its link needs %d: run `ip link set %[1]s mtu %[3]d`", name, link.Attrs().MTU, mtu)
	}
	return nil
}

// checkUnaddressed keeps XDP off an interface that the machine itself uses, which would cut it off.
func checkUnaddressed(byIndex map[int]*portInterface) error {
	addrs, err := netlink.AddrList(nil, netlink.FAMILY_ALL)
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return fmt.Errorf("list the addresses: %w", err)
	}
	for _, addr := range addrs {
		if p := byIndex[addr.LinkIndex]; p != nil && !addr.IP.IsLinkLocalUnicast() {
			return input.Errorf("%s has the address %v, and Volur would take all its traffic: use a spare interface, or remove the address", p.Interface, addr.IP)
		}
	}
	return nil
}

// followCarriers holds a link down while an interface of it has no carrier, until ctx ends.
func (is *interfaces) followCarriers(ctx context.Context, hold func(links []int, down bool)) {
	for ctx.Err() == nil {
		// The subscription ends if its buffer overflows. A new one begins with all interfaces.
		updates := make(chan netlink.LinkUpdate)
		subscription, cancel := context.WithCancel(ctx)
		if err := netlink.LinkSubscribeWithOptions(updates, subscription.Done(), netlink.LinkSubscribeOptions{ListExisting: true}); err != nil {
			slog.Warn("cannot follow the interfaces' carriers", "error", err)
			close(updates)
			time.Sleep(time.Second)
		}
		for update := range updates {
			down := update.Header.Type == unix.RTM_DELLINK || update.Flags&unix.IFF_LOWER_UP == 0
			if p := is.byIndex[int(update.Index)]; p != nil && p.down != down {
				slog.Info("carrier changed", "interface", p.Interface, "up", !down)
				p.down = down
				hold([]int{p.Out.Link}, down)
			}
		}
		cancel()
	}
}

// vethDrops reads the drop counter of each host's veth, as no socket counts what its ring loses.
func (is *interfaces) vethDrops() map[graph.Direction]uint64 {
	drops := map[graph.Direction]uint64{}
	for _, p := range is.byIndex {
		if p.peer == 0 || !is.topology.Links[p.Out.Link].Ends[1-p.Out.Side].IsHost {
			continue
		}
		request, header := nl.NewNetlinkRequest(unix.RTM_GETLINK, unix.NLM_F_ACK), nl.NewIfInfomsg(unix.AF_UNSPEC)
		header.Index = int32(p.peer)
		if request.AddData(header); p.peerNamespace >= 0 {
			request.AddData(nl.NewRtAttr(unix.IFLA_TARGET_NETNSID, nl.Uint32Attr(uint32(p.peerNamespace))))
		}
		replies, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWLINK)
		if err != nil || len(replies) == 0 {
			continue // the host is gone, and its counter with it
		}
		if peer, err := netlink.LinkDeserialize(nil, replies[0]); err == nil && peer.Attrs().Statistics != nil {
			drops[p.Out.Reversed()] = peer.Attrs().Statistics.TxDropped
		}
	}
	return drops
}
