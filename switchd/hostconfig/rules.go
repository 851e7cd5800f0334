package hostconfig

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"volur/internal/machine/netns"
	"volur/topo/graph"
)

// The routes of eth0 lie in the main table, as on a host with one link. Those of each further interface have a table
// of their own, numbered from here.
const tableBase = 100

// The priorities of a host's routing rules. They leave room for the user's own, which the kernel numbers from just
// below the lowest.
const (
	bySourcePriority      = 32000
	onlyBySourcePriority  = 32100
	byDestinationPriority = 32200
	// fallbackPriority comes after the main table, which has no route while eth0 is down.
	fallbackPriority = 32800
)

// severalLinksSysctls keep each address to its own link. A new namespace inherits IPv4's settings from the machine.
var severalLinksSysctls = map[string]string{
	"ipv4/conf/all/arp_ignore":   "1",
	"ipv4/conf/all/arp_announce": "2",
	"ipv4/ip_forward":            "0",
	"ipv6/conf/all/forwarding":   "0",
}

// tableOf returns the routing table of an entry of the topology's hosts.
func tableOf(t *graph.Topology, host int) int {
	if number := t.Hosts[host].Interface; number > 0 {
		return tableBase + number
	}
	return unix.RT_TABLE_MAIN
}

// SeparateLinks makes each packet of a host leave by the link of its source address, or not at all. A socket that binds
// no address gets that of the first interface that is up. The kernel keeps all this while an interface is down.
func SeparateLinks(handle *netlink.Handle, t *graph.Topology, host int) error {
	if !t.HasSeveralLinks(host) {
		return nil
	}
	if err := netns.Sysctl(severalLinksSysctls); err != nil {
		return err
	}
	for _, ipv6 := range []bool{false, true} {
		for _, rule := range routingRules(t, host, ipv6) {
			err := handle.RuleAdd(rule)
			if ipv6 && errors.Is(err, unix.EAFNOSUPPORT) {
				break // The kernel was booted without IPv6, which `volur doctor` reports.
			}
			if err != nil {
				return fmt.Errorf("route by source (needs CONFIG_IP_MULTIPLE_TABLES, and the same for IPv6): %w", err)
			}
		}
	}
	return nil
}

func routingRules(t *graph.Topology, host int, ipv6 bool) (rules []*netlink.Rule) {
	add := func(priority, table int) *netlink.Rule {
		rule := netlink.NewRule()
		rule.Family = netlink.FAMILY_V4
		if ipv6 {
			rule.Family = netlink.FAMILY_V6
		}
		rule.Priority = priority
		rule.Table = table
		rules = append(rules, rule)
		return rule
	}
	exactly := func(entry int) netip.Prefix {
		addr := t.HostAddrs(entry).Of(ipv6)
		return netip.PrefixFrom(addr, addr.BitLen())
	}

	for number, entry := range t.InterfacesOf(host) {
		add(bySourcePriority+number, tableOf(t, entry)).Src = ipNet(exactly(entry))
		refusal := add(onlyBySourcePriority+number, unix.RT_TABLE_UNSPEC)
		refusal.Src = ipNet(exactly(entry))
		refusal.Type = unix.FR_ACT_UNREACHABLE
		if number > 0 {
			add(fallbackPriority+number, tableOf(t, entry))
		}
	}
	for _, peer := range peersBySecondLink(t, host) {
		add(byDestinationPriority, tableOf(t, secondLink(t, host))).Dst = ipNet(exactly(peer))
	}
	return rules
}
