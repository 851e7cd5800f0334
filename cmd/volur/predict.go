package main

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"

	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/predict"
)

// A prediction is the result of `volur predict` and `volur steer`: a header, and its paths in both directions.
type prediction struct {
	Version          uint64       `json:"version"`
	Src              netip.Addr   `json:"src"`
	Dst              netip.Addr   `json:"dst"`
	Proto            string       `json:"proto"`
	SrcPort          uint16       `json:"sport"`
	DstPort          uint16       `json:"dport"`
	FlowLabel        uint32       `json:"flow_label"`
	ReverseFlowLabel uint32       `json:"reverse_flow_label"`
	Hops             predict.Path `json:"hops"`
	ReverseHops      predict.Path `json:"reverse_hops"`
	// Labels and ReverseLabels are the MPLS labels that a stitch puts on the packets.
	Labels        []uint32 `json:"labels,omitempty"`
	ReverseLabels []uint32 `json:"reverse_labels,omitempty"`
	// Unpredictable says why a path could not be predicted to its end, unless the cause is a missing route.
	Unpredictable string `json:"unpredictable,omitempty"`
}

func (a *app) predictCommand() *cobra.Command {
	var query pathQuery
	var reverseLabel uint32
	cmd := &cobra.Command{
		Use:   "predict SRC DST",
		Short: "Predict the paths of a packet and its reply",
		Long: `Predict the paths of a packet and its reply, from the packet's header and the switch state.

SRC and DST are the names or addresses of hosts. The IP shown for each hop is the address that
traceroute would show. An extra address in a rack's subnet has the same path whichever host of
the rack takes it.`,
		Example: examples(
			"sudo volur predict h1 h48 --proto udp --sport 40000 --dport 5201",
			"volur predict h1 h16 --topo fattree:4 --sport 40000 --dport 80",
		),
		Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			network, err := a.resolveQuery(cmd, &query, args, "sport", "dport")
			if err != nil {
				return err
			}
			return a.predict(cmd.Context(), network, query, reverseLabel)
		},
	}
	query.addNetworkFlags(cmd)
	query.addHeaderFlags(cmd)
	addIntFlag(cmd, &reverseLabel, 0, forward.MaxFlowLabel, "reverse-flow-label",
		"the IPv6 flow `label` of the reply (default 0)")
	return cmd
}

func (a *app) predict(ctx context.Context, network *predict.Network, query pathQuery, reverseLabel uint32) error {
	flow := predict.Steering{Header: query.header, Reply: query.header.Reply()}
	flow.Reply.FlowLabel = reverseLabel

	// In a lab, the hosts may rewrite the port, and may add the MPLS labels of a stitch.
	if l := query.lab; l != nil {
		if l.MayRewrite(query.header) {
			a.warnf("this is the path of that header on the wire. Under --balance %s, a connection from this port "+
				"takes other paths: `volur flows` shows them. A port from `volur steer` keeps its path", l.Balance)
		}
		labelling, err := l.Hostd.Labelling(ctx)
		if err != nil {
			return err
		}
		flow.Header = labelling.Apply(flow.Header)
		flow.Reply = labelling.Apply(flow.Reply)
	}
	return a.reportPrediction(network, flow, "")
}

// reportPrediction prints the paths of a flow in both directions, as far as they can be predicted.
// As text, the heading comes first.
func (a *app) reportPrediction(network *predict.Network, flow predict.Steering, heading string) error {
	hops, err := network.Predict(flow.Header)
	if input.IsBad(err) {
		return err
	}
	a.warnOfExtraAddresses(predict.TopologyOf(network), flow.Header)
	reverseHops, reverseErr := network.Predict(flow.Reply)

	result := prediction{
		Version:          network.Version(),
		Src:              flow.Header.Src,
		Dst:              flow.Header.Dst,
		Proto:            flow.Header.Proto.String(),
		SrcPort:          flow.Header.SrcPort,
		DstPort:          flow.Header.DstPort,
		FlowLabel:        flow.Header.FlowLabel,
		ReverseFlowLabel: flow.Reply.FlowLabel,
		Hops:             hops,
		ReverseHops:      reverseHops,
		Labels:           flow.Header.Labels.List(),
		ReverseLabels:    flow.Reply.Labels.List(),
		Unpredictable:    cmp.Or(whyUnpredictable(err), whyUnpredictable(reverseErr)),
	}

	// An unpredictable path gets only a note. A missing route is an error, or a warning if only replies lack one.
	if errors.Is(err, predict.ErrUnpredictable) {
		err = nil
	}
	if err == nil && reverseErr != nil && !errors.Is(reverseErr, predict.ErrUnpredictable) {
		a.warnf("replies have %v", reverseErr)
	}
	return errors.Join(err, a.report(result, func(p *printer) { printPrediction(p, result, heading) }))
}

// warnOfExtraAddresses says what a prediction assumes of the addresses that the topology gives to no host.
func (a *app) warnOfExtraAddresses(t *graph.Topology, h forward.Header) {
	for _, addr := range []netip.Addr{h.Src, h.Dst} {
		if tor, isExtra := t.RackOfExtra(addr); isExtra {
			a.warnf("%v is no host's own address, so this holds only if a host under %s has taken it",
				addr, t.Switches[tor].Name)
		}
	}
}

func printPrediction(p *printer, r prediction, heading string) {
	src := netip.AddrPortFrom(r.Src, r.SrcPort)
	dst := netip.AddrPortFrom(r.Dst, r.DstPort)
	p.line("%s%s %v > %v, state version %d", heading, r.Proto, src, dst, r.Version)

	p.row("HOP", "SWITCH", "IP", "REPLY", "IP")
	for i := range max(len(r.Hops), len(r.ReverseHops)) {
		p.row(slices.Concat([]any{i + 1}, hopCells(r.Hops, i), hopCells(r.ReverseHops, i))...)
	}

	if len(r.Labels)+len(r.ReverseLabels) > 0 {
		p.line("It is stitched, with the labels %v there and %v back.", r.Labels, r.ReverseLabels)
	}
	noteUnpredictable(p, r.Unpredictable)
}

// hopCells returns the switch and the address of hop i, or two empty cells if the path is shorter.
func hopCells(path predict.Path, i int) []any {
	switch {
	case i >= len(path):
		return []any{"", ""}
	case !path[i].IP.IsValid():
		return []any{path[i].Switch, "(bridged)"}
	}
	return []any{graph.WithParallel(path[i].Switch, path[i].Link), path[i].IP}
}

// whyUnpredictable returns the text of err if it says that a path is unpredictable, and otherwise "".
func whyUnpredictable(err error) string {
	if errors.Is(err, predict.ErrUnpredictable) {
		return err.Error()
	}
	return ""
}

func noteUnpredictable(p *printer, why string) {
	if why != "" {
		p.line("Note: %s.", why)
	}
}
