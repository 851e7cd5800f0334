package switchd

import (
	"context"
	"log/slog"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"volur/dataplane"
	"volur/internal/machine"
	"volur/internal/machine/netns"
	"volur/topo/graph"
)

// interfaces is the kernel's view of the ports: whether they have a carrier, and what their veths dropped.
type interfaces struct {
	topology  *graph.Topology
	namespace string
	byIndex   map[int]*portInterface
}

type portInterface struct {
	Port
	// peer and peerNamespace find the other end of a veth.
	peer, peerNamespace int
	down                bool
}

// findInterfaces checks the ports' interfaces before anything is attached to them. It works in their namespace.
func findInterfaces(config *Config) (*interfaces, error) {
	spare, err := machine.ListInterfaces()
	if err != nil {
		return nil, err
	}
	found := &interfaces{topology: config.Topology, namespace: config.PortsNamespace, byIndex: map[int]*portInterface{}}
	for _, port := range config.Ports {
		link, err := spare.Spare(port.Interface, config.Topology.Links[port.Out.Link].MTU)
		if err != nil {
			return nil, err
		}
		p := &portInterface{Port: port}
		if link.Type() == "veth" {
			p.peer = link.Attrs().ParentIndex
			p.peerNamespace = link.Attrs().NetNsID
		}
		found.byIndex[link.Attrs().Index] = p
	}
	return found, nil
}

// followCarriers holds a link down while an interface of it has no carrier, until ctx ends.
func (is *interfaces) followCarriers(ctx context.Context, hold func(links []int, down bool)) {
	for ctx.Err() == nil {
		// The subscription ends if its buffer overflows. A new one begins with all interfaces.
		updates := make(chan netlink.LinkUpdate)
		subscription, cancel := context.WithCancel(ctx)
		err := netns.DoOrHere(is.namespace, func() error {
			return netlink.LinkSubscribeWithOptions(updates, subscription.Done(), netlink.LinkSubscribeOptions{ListExisting: true})
		})
		if err != nil {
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

// vethDrops reads the drop counter of each host's and Linux router's veth, as no socket counts what its ring loses.
// It works in the ports' namespace.
func (is *interfaces) vethDrops(drops map[unseenDrop]uint64) {
	for _, p := range is.byIndex {
		if to := is.topology.Links[p.Out.Link].Ends[1-p.Out.Side].Node; p.peer == 0 || !to.IsHost && !is.topology.IsLinux(to) {
			continue
		}
		request := nl.NewNetlinkRequest(unix.RTM_GETLINK, unix.NLM_F_ACK)
		header := nl.NewIfInfomsg(unix.AF_UNSPEC)
		header.Index = int32(p.peer)
		request.AddData(header)
		if p.peerNamespace >= 0 {
			request.AddData(nl.NewRtAttr(unix.IFLA_TARGET_NETNSID, nl.Uint32Attr(uint32(p.peerNamespace))))
		}
		replies, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWLINK)
		if err != nil || len(replies) == 0 {
			continue // the host is gone, and its counter with it
		}
		if peer, err := netlink.LinkDeserialize(nil, replies[0]); err == nil && peer.Attrs().Statistics != nil {
			drops[unseenDrop{p.Out.Reversed(), dataplane.Veth}] = peer.Attrs().Statistics.TxDropped
		}
	}
}
