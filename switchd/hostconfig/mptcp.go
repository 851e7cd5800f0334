package hostconfig

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"volur/topo/graph"
)

// These are from linux/mptcp_pm.h and linux/mptcp.h.
const (
	pathManagerFamily  = "mptcp_pm"
	pathManagerVersion = 1

	addEndpointCommand = 1
	setLimitsCommand   = 5

	endpointAttribute      = 1
	acceptedAddrsAttribute = 2
	subflowsAttribute      = 3

	endpointFamilyAttribute = 1
	endpointIPv4Attribute   = 3
	endpointIPv6Attribute   = 4
	endpointFlagsAttribute  = 6

	signalFlag  = 1 << 0
	subflowFlag = 1 << 1
)

// mptcpLimit is the most endpoints, further subflows and accepted addresses that every kernel allows.
const mptcpLimit = 8

// ConfigureMPTCP lets MPTCP use the links of a host, whether it is the client or the server. A host with one link needs
// this too, to accept the addresses of its peers. It does nothing if no host of the topology has several links, or if
// the kernel lacks MPTCP.
func ConfigureMPTCP(t *graph.Topology, host int) error {
	if !t.HasFurtherInterfaces() {
		return nil
	}
	family, err := netlink.GenlFamilyGet(pathManagerFamily)
	if errors.Is(err, unix.ENOENT) {
		return nil
	}
	if err == nil {
		err = askPathManager(family, setLimitsCommand,
			nl.NewRtAttr(acceptedAddrsAttribute, nl.Uint32Attr(mptcpLimit)),
			nl.NewRtAttr(subflowsAttribute, nl.Uint32Attr(mptcpLimit)))
	}
	if err != nil {
		return fmt.Errorf("set MPTCP's limits: %w", err)
	}

	for _, addr := range mptcpEndpoints(t, host) {
		err := askPathManager(family, addEndpointCommand, endpoint(addr))
		if addr.Is6() && errors.Is(err, unix.EINVAL) {
			break // The kernel has MPTCP only for IPv4.
		}
		if err != nil {
			return fmt.Errorf("make %v an MPTCP endpoint: %w", addr, err)
		}
	}
	return nil
}

// mptcpEndpoints lists the addresses for the path manager, with those of IPv4 first.
//
// A client opens a subflow from each. But a server announces only the first that the connection does not use yet,
// since the kernel then spends the others on subflows of its own. So the list begins with the second link. An endpoint
// with a port of its own would always be announced, but its listening socket keeps the namespace from being freed.
func mptcpEndpoints(t *graph.Topology, host int) (addrs []netip.Addr) {
	if !t.HasSeveralLinks(host) {
		return nil
	}
	entries := t.InterfacesOf(host)
	start := t.Hosts[secondLink(t, host)].Interface
	for _, ipv6 := range []bool{false, true} {
		for _, entry := range slices.Concat(entries[start:], entries[:start]) {
			addrs = append(addrs, t.HostAddrs(entry).Of(ipv6))
		}
	}
	return addrs[:min(len(addrs), mptcpLimit)]
}

// secondLink returns the further interface of a host that best backs up eth0: the first to another ToR, or else eth1.
func secondLink(t *graph.Topology, host int) int {
	further := t.InterfacesOf(host)[1:]
	leadsElsewhere := func(entry int) bool { return t.Hosts[entry].Switch != t.Hosts[host].Switch }
	return further[max(0, slices.IndexFunc(further, leadsElsewhere))]
}

// peersBySecondLink lists the further interfaces that a host reaches by its second link, unless a socket binds an
// address. They are those of the other hosts whose eth0 is in the same rack as its own.
//
// MPTCP joins each address of the client to the server's first, and the client's default address to the one that the
// server announces. Between such hosts, every subflow would otherwise cross their one ToR.
func peersBySecondLink(t *graph.Topology, host int) (peers []int) {
	tor := &t.Switches[t.Hosts[host].Switch]
	for _, port := range tor.HostPorts() {
		if peer := tor.Ports[port].Peer.Index; peer != host {
			peers = append(peers, t.InterfacesOf(peer)[1:]...)
		}
	}
	return peers
}

// endpoint describes an address that a server announces, and from which a client opens a subflow.
func endpoint(addr netip.Addr) *nl.RtAttr {
	attribute := nl.NewRtAttr(unix.NLA_F_NESTED|endpointAttribute, nil)
	if addr.Is4() {
		attribute.AddRtAttr(endpointFamilyAttribute, nl.Uint16Attr(unix.AF_INET))
		attribute.AddRtAttr(endpointIPv4Attribute, addr.AsSlice())
	} else {
		attribute.AddRtAttr(endpointFamilyAttribute, nl.Uint16Attr(unix.AF_INET6))
		attribute.AddRtAttr(endpointIPv6Attribute, addr.AsSlice())
	}
	attribute.AddRtAttr(endpointFlagsAttribute, nl.Uint32Attr(signalFlag|subflowFlag))
	return attribute
}

func askPathManager(family *netlink.GenlFamily, command uint8, attributes ...*nl.RtAttr) error {
	request := nl.NewNetlinkRequest(int(family.ID), unix.NLM_F_ACK)
	// Package nl's type for this header lacks the two reserved bytes.
	header := []byte{command, pathManagerVersion, 0, 0}
	request.AddRawData(header)
	for _, attribute := range attributes {
		request.AddRawData(attribute.Serialize())
	}
	_, err := request.Execute(unix.NETLINK_GENERIC, 0)
	return err
}
