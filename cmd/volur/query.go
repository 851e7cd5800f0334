package main

import (
	"context"
	"fmt"
	"math"
	"net/netip"
	"slices"

	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/testbed/lab"
	"volur/topo/format"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/predict"
)

// A pathQuery holds what predict, paths and steer are asked about: a network, and a header to send through it.
type pathQuery struct {
	topology string // --topo
	ipv6     bool
	header   forward.Header
	lab      *lab.Lab // set by resolveQuery, unless --topo is given
}

func (q *pathQuery) addNetworkFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&q.topology, "topo", "",
		"use this preset or file, `TOPO`, with no faults, instead of a lab; needs no root")
	cmd.Flags().BoolVarP(&q.ipv6, "ipv6", "6", false, "use the hosts' IPv6 addresses")
}

func (q *pathQuery) addHeaderFlags(cmd *cobra.Command) {
	h := &q.header
	h.Proto = forward.TCP
	addFlag(cmd, &h.Proto, forward.ParseProto, "proto", "the `protocol`: tcp (the default), udp, icmp or a number")
	addIntFlag(cmd, &h.SrcPort, 0, math.MaxUint16, "sport", "the source `port`")
	addIntFlag(cmd, &h.DstPort, 0, math.MaxUint16, "dport", "the destination `port`")
	addIntFlag(cmd, &h.FlowLabel, 0, forward.MaxFlowLabel, "flow-label", "the IPv6 flow `label` (default 0)")
}

// resolveQuery loads the query's network, and fills in the header's addresses from hosts, which has the
// name or address of the source and of the destination. If the protocol has ports, the flags named by
// portFlags must have been given.
func (a *app) resolveQuery(
	cmd *cobra.Command, q *pathQuery, hosts []string, portFlags ...string,
) (*predict.Network, error) {
	network, err := a.loadNetwork(cmd.Context(), q)
	if err != nil {
		return nil, err
	}

	h := &q.header
	if slices.ContainsFunc(hosts, isIPv6) || cmd.Flags().Changed("flow-label") || h.Proto == forward.ICMPv6 {
		q.ipv6 = true
	}
	if h.Proto == forward.ICMP && q.ipv6 {
		h.Proto = forward.ICMPv6
	}

	topology := predict.TopologyOf(network)
	h.Src, err = hostAddr(topology, hosts[0], q.ipv6)
	if err != nil {
		return nil, err
	}
	h.Dst, err = hostAddr(topology, hosts[1], q.ipv6)
	if err != nil {
		return nil, err
	}

	for _, flag := range portFlags {
		if forward.HasPorts(h.Proto) && !cmd.Flags().Changed(flag) {
			return nil, input.Errorf("the path of a %v packet depends on its ports: give --%s", h.Proto, flag)
		}
	}
	return network, nil
}

// loadNetwork returns the network of the --topo topology, or else opens the lab and returns its network.
func (a *app) loadNetwork(ctx context.Context, q *pathQuery) (*predict.Network, error) {
	if q.topology != "" {
		t, err := format.Load(q.topology)
		if err != nil {
			return nil, err
		}
		a.warnAll(t.Notes)
		return predict.Healthy(t), nil
	}

	l, err := lab.Open(a.labName)
	if input.IsBad(err) {
		return nil, fmt.Errorf("%w; or name a topology with --topo", err)
	}
	if err != nil {
		return nil, err
	}
	q.lab = l
	return l.Network(ctx)
}

func isIPv6(text string) bool {
	addr, err := netip.ParseAddr(text)
	return err == nil && addr.Is6()
}

// hostAddr returns the address of the host that text names. If no host has that name, text may be an address.
func hostAddr(t *graph.Topology, text string, ipv6 bool) (netip.Addr, error) {
	host, hostErr := t.Host(text)
	if hostErr == nil {
		return t.HostAddrs(host).Of(ipv6), nil
	}
	if addr, err := netip.ParseAddr(text); err == nil {
		return addr, nil
	}
	return netip.Addr{}, hostErr
}
