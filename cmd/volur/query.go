package main

import (
	"context"
	"fmt"
	"net/netip"

	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/testbed/lab"
	"volur/topo/format"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/predict"
)

// A pathQuery is the flags that predict, paths and steer share.
type pathQuery struct {
	topology string
	ipv6     bool
	header   forward.Header
	lab      *lab.Lab // if it is of one
}

func (q *pathQuery) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&q.topology, "topo", "", "use this healthy `TOPO` in place of a lab; needs no root")
	cmd.Flags().BoolVarP(&q.ipv6, "ipv6", "6", false, "use the hosts' IPv6 addresses")
}

func (q *pathQuery) addHeaderFlags(cmd *cobra.Command) {
	q.addFlags(cmd)
	q.header.Proto = forward.TCP
	addFlag(cmd, &q.header.Proto, forward.ParseProto, "proto", "the `protocol`: tcp (the default), udp, icmp or a number")
	addIntFlag(cmd, &q.header.SrcPort, 0, 1<<16-1, "sport", "the source `port`")
	addIntFlag(cmd, &q.header.DstPort, 0, 1<<16-1, "dport", "the destination `port`")
	addIntFlag(cmd, &q.header.FlowLabel, 0, forward.MaxFlowLabel, "flow-label", "the IPv6 flow `label` (default 0)")
}

func (a *app) network(ctx context.Context, q *pathQuery) (*predict.Network, error) {
	if q.topology != "" {
		t, err := format.Load(q.topology)
		if err != nil {
			return nil, err
		}
		a.warn(t.Notes)
		return predict.Healthy(t), nil
	}
	l, err := lab.Open(a.labName)
	if input.IsBad(err) {
		return nil, fmt.Errorf("%w; or name a topology with --topo", err)
	} else if err != nil {
		return nil, err
	}
	q.lab = l
	return l.Network(ctx)
}

// resolve loads the network and completes the header with the hosts in args, which are names or addresses.
func (a *app) resolve(cmd *cobra.Command, q *pathQuery, args []string, neededPorts ...string) (*predict.Network, error) {
	network, err := a.network(cmd.Context(), q)
	if err != nil {
		return nil, err
	}
	h, t := &q.header, predict.TopologyOf(network)
	for _, arg := range args {
		addr, _ := netip.ParseAddr(arg)
		q.ipv6 = q.ipv6 || addr.Is6() || cmd.Flags().Changed("flow-label") || h.Proto == forward.ICMPv6
	}
	for i, addr := range []*netip.Addr{&h.Src, &h.Dst} {
		*addr, err = hostAddr(t, args[i], q.ipv6)
		if err != nil {
			return nil, err
		}
	}
	if h.Proto == forward.ICMP && q.ipv6 {
		h.Proto = forward.ICMPv6
	}
	for _, flag := range neededPorts {
		if forward.HasPorts(h.Proto) && !cmd.Flags().Changed(flag) {
			return nil, input.Errorf("the path of a %v packet depends on its ports: give --%s", h.Proto, flag)
		}
	}
	return network, nil
}

func hostAddr(t *graph.Topology, text string, ipv6 bool) (netip.Addr, error) {
	host, err := t.Host(text)
	if err == nil {
		return t.HostAddrs(host).Of(ipv6), nil
	}
	if addr, notAddr := netip.ParseAddr(text); notAddr == nil {
		return addr, nil
	}
	return netip.Addr{}, err
}
