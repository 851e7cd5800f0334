package switchd

import (
	"bytes"
	"log/slog"
	"net"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"volur/internal/machine/netns"
	"volur/switchd/hostconfig"
)

// A managedHost is a host whose namespace switchd knows. switchd does for it what a network manager would.
type managedHost struct {
	port     *portInterface
	settings hostconfig.Settings

	// isUp and mtu are as of the last update.
	isUp bool
	mtu  int
	// announcedMAC is the address that the host's ToR is taken to know.
	announcedMAC net.HardwareAddr
}

// findManagedHosts returns the hosts by the ID of their namespace. The caller must be in the ports' namespace.
func findManagedHosts(config *Config, ports map[int]*portInterface) (map[int]*managedHost, error) {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	defer handle.Close()

	t := config.Topology
	hosts := map[int]*managedHost{}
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
		hosts[id] = &managedHost{
			port:         p,
			settings:     hostconfig.SettingsOf(t, farEnd.Index, config.Scale, config.HostCongestion),
			isUp:         true,
			mtu:          link.MTU,
			announcedMAC: mac[:],
		}
	}
	return hosts, nil
}

// isInterface reports whether a link in the host's namespace is the one on its port. The user may have renamed it.
func (h *managedHost) isInterface(link netlink.Link) bool {
	attrs := link.Attrs()
	if h.port.lowerIndex == 0 {
		return attrs.Index == h.port.peerIndex
	}
	return link.Type() == "macvlan" && attrs.ParentIndex == h.port.lowerIndex && attrs.NetNsID >= 0
}

// follow takes in a change of an interface in the host's namespace.
func (h *managedHost) follow(update linkUpdate) {
	const minIPv6MTU = 1280
	if !h.isInterface(update.link) || update.isDeleted {
		return
	}
	attrs := update.link.Attrs()
	isUp := attrs.Flags&net.FlagUp != 0
	hasComeUp := isUp && !h.isUp
	hasRegainedIPv6 := h.mtu < minIPv6MTU && attrs.MTU >= minIPv6MTU
	h.isUp = isUp
	h.mtu = attrs.MTU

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

// catchUp makes up for updates that were missed.
func (h *managedHost) catchUp() {
	h.inNamespace(func(handle *netlink.Handle, link netlink.Link) error {
		h.follow(linkUpdate{link: link})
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
