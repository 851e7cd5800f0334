package switchd

import (
	"bytes"
	"log/slog"
	"net"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"volur/dataplane/drop"
	"volur/internal/machine/netns"
	"volur/switchd/hostconfig"
)

// A managedHost is a host whose namespace switchd knows. switchd does for it what a network manager would.
// A host with several links has a managedHost for each.
type managedHost struct {
	port     *portInterface
	settings hostconfig.Settings
	// linkMTU is that of the host's link in the topology.
	linkMTU        int
	portsNamespace string

	// isUp and mtu are as of the last update.
	isUp bool
	mtu  int
	// announcedMAC is the address that the host's ToR is taken to know.
	announcedMAC net.HardwareAddr
}

// findManagedHosts returns the hosts by the ID of their namespace. The caller must be in the ports' namespace.
func findManagedHosts(config *Config, ports map[int]*portInterface) (map[int][]*managedHost, error) {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	defer handle.Close()

	t := config.Topology
	hosts := map[int][]*managedHost{}
	for _, p := range ports {
		link := &t.Links[p.Out.Link]
		farEnd := link.Ends[1-p.Out.Side]
		if p.HostNamespace == "" {
			continue
		}
		id, err := namespaceID(handle, netns.Path(p.HostNamespace))
		if err != nil {
			slog.Warn("a host will not get its routes back after its link was down", "error", err)
			continue
		}

		mac := t.HostAddrs(farEnd.Index).MAC()
		hosts[id] = append(hosts[id], &managedHost{
			port:           p,
			settings:       hostconfig.SettingsOf(t, farEnd.Index, config.Scale, config.HostCongestion),
			linkMTU:        link.MTU,
			portsNamespace: config.PortsNamespace,
			isUp:           true,
			mtu:            link.MTU,
			announcedMAC:   mac[:],
		})
	}
	return hosts, nil
}

// hasVeth reports whether the host's interface is the port's veth itself, and not a macvlan.
func (h *managedHost) hasVeth() bool { return h.port.lowerIndex == 0 }

// isInterface reports whether a link in the host's namespace is the one on its port. The user may have renamed it.
func (h *managedHost) isInterface(link netlink.Link) bool {
	attrs := link.Attrs()
	if h.hasVeth() {
		return attrs.Index == h.port.peerIndex
	}
	return link.Type() == "macvlan" && attrs.ParentIndex == h.port.lowerIndex && attrs.NetNsID >= 0
}

// follow takes in a change of an interface in the host's namespace.
func (h *managedHost) follow(f *fabric, update linkUpdate) {
	const minIPv6MTU = 1280
	if update.link == nil {
		// An interface sends nothing while its qdisc is being replaced.
		if h.hasVeth() && update.qdiscOf == h.port.peerIndex {
			h.explainVethDrops(drop.LinkDown)
		}
		return
	}
	if !h.isInterface(update.link) || update.isDeleted {
		return
	}
	attrs := update.link.Attrs()
	isUp := attrs.Flags&net.FlagUp != 0
	hasComeUp := isUp && !h.isUp
	hasRegainedIPv6 := h.mtu < minIPv6MTU && attrs.MTU >= minIPv6MTU
	oldReason := h.vethDropReason()
	h.isUp = isUp
	h.mtu = attrs.MTU

	if h.hasVeth() {
		h.followVeth(f, oldReason)
	}
	if hasComeUp || hasRegainedIPv6 {
		h.inNamespace(func(handle *netlink.Handle, link netlink.Link) error {
			return h.settings.Restore(handle, link, hasComeUp)
		})
	}
	if isUp && !bytes.Equal(attrs.HardwareAddr, h.announcedMAC) {
		h.announcedMAC = bytes.Clone(attrs.HardwareAddr)
		h.inNamespace(h.settings.Announce)
	}
}

// followVeth keeps what the user does to a veth from counting against the machine, or from breaking AF_XDP.
// A macvlan needs none of this, since the device under it stays as it is.
func (h *managedHost) followVeth(f *fabric, oldReason drop.Reason) {
	h.port.change(f, func() {
		h.port.isHostDown = !h.isUp
		h.port.hasLowMTU = h.mtu < h.linkMTU
	})

	// The news comes after the fact, so a change at either end of the time since the last reading explains its drops.
	if reason := h.vethDropReason(); reason != drop.Veth {
		h.explainVethDrops(reason)
	} else if oldReason != drop.Veth {
		h.explainVethDrops(oldReason)
	}

	h.inNamespace(func(_ *netlink.Handle, link netlink.Link) error {
		return hostconfig.TurnOffloadsOff(link.Attrs().Name)
	})
}

// vethDropReason returns the likely reason why the host's veth does not send a frame.
func (h *managedHost) vethDropReason() drop.Reason {
	switch {
	case !h.isUp:
		return drop.LinkDown
	case h.mtu > h.linkMTU:
		return drop.TooBig
	}
	return drop.Veth
}

func (h *managedHost) explainVethDrops(untilNow drop.Reason) {
	// If the namespace is gone, so are its counters.
	_ = netns.DoOrHere(h.portsNamespace, func() error {
		h.port.explainVethDrops(untilNow, h.vethDropReason())
		return nil
	})
}

// catchUp makes up for updates that were missed.
func (h *managedHost) catchUp(f *fabric) {
	h.inNamespace(func(handle *netlink.Handle, link netlink.Link) error {
		h.follow(f, linkUpdate{link: link})
		return h.settings.Restore(handle, link, false)
	})
}

// inNamespace runs a function on the host's interface as it is now, and logs its failure.
func (h *managedHost) inNamespace(do func(*netlink.Handle, netlink.Link) error) {
	err := netns.Do(h.port.HostNamespace, func() error {
		handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
		if err != nil {
			return err
		}
		defer handle.Close()
		links, err := handle.LinkList()
		if i := slices.IndexFunc(links, h.isInterface); i >= 0 {
			return do(handle, links[i])
		}
		return err // Without an error, the user has deleted the interface.
	})
	if err != nil {
		slog.Warn("cannot configure a host", "namespace", h.port.HostNamespace, "error", err)
	}
}
