package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"

	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/predict"
)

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
	// Labels and ReverseLabels are those of a stitch.
	Labels        []uint32 `json:"labels,omitempty"`
	ReverseLabels []uint32 `json:"reverse_labels,omitempty"`
	// Unpredictable says why a path ends early, if no route is missing.
	Unpredictable string `json:"unpredictable,omitempty"`
}

// reportFlow prints both paths of a flow, as far as they go.
func (a *app) reportFlow(network *predict.Network, flow predict.Steering, heading string) error {
	h := flow.Header
	there, err := network.Predict(h)
	if input.IsBad(err) {
		return err
	}
	back, backErr := network.Predict(flow.Reply)
	unpredictable := cmp.Or(whyUnpredictable(err), whyUnpredictable(backErr))
	if errors.Is(err, predict.ErrUnpredictable) {
		err = nil
	}
	if err == nil && backErr != nil && !errors.Is(backErr, predict.ErrUnpredictable) {
		a.warnOf(fmt.Sprint("replies have ", backErr))
	}
	result := prediction{network.Version(), h.Src, h.Dst, h.Proto.String(), h.SrcPort, h.DstPort, h.FlowLabel, flow.Reply.FlowLabel, there, back, h.Labels.List(), flow.Reply.Labels.List(), unpredictable}
	return errors.Join(err, a.report(result, func(p *page) {
		p.line("%s%v %v > %v, state version %d", heading, h.Proto, netip.AddrPortFrom(h.Src, h.SrcPort), netip.AddrPortFrom(h.Dst, h.DstPort), result.Version)
		p.row("HOP", "SWITCH", "IP", "REPLY", "IP")
		for i := range max(len(there), len(back)) {
			p.row(append(append([]any{i + 1}, hopCells(there, i)...), hopCells(back, i)...)...)
		}
		if len(result.Labels)+len(result.ReverseLabels) > 0 {
			p.line("It is stitched, with the labels %v there and %v back.", result.Labels, result.ReverseLabels)
		}
		noteUnpredictable(p, unpredictable)
	}))
}

// whyUnpredictable returns "" for any other error.
func whyUnpredictable(err error) string {
	if errors.Is(err, predict.ErrUnpredictable) {
		return err.Error()
	}
	return ""
}

func noteUnpredictable(p *page, why string) {
	if why != "" {
		p.line("Note: %s.", why)
	}
}

func hopCells(path predict.Path, i int) []any {
	switch {
	case i >= len(path):
		return []any{"", ""}
	case !path[i].IP.IsValid():
		return []any{path[i].Switch, "(bridged)"}
	}
	return []any{graph.WithParallel(path[i].Switch, path[i].Link), path[i].IP}
}

func (a *app) predictCommand() *cobra.Command {
	var q pathQuery
	var reverseLabel uint32
	cmd := &cobra.Command{
		Use:     "predict SRC DST",
		Short:   "Tell the path of a packet and of its reply",
		Long:    "Tell the path of a packet and of its reply. SRC and DST are hosts or their addresses.\nEach IP is what traceroute shows for that hop.",
		Example: "  sudo volur predict h1 h48 --proto udp --sport 40000 --dport 5201\n  volur predict h1 h16 --topo fattree:4 --sport 40000 --dport 80",
		Args:    cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			network, err := a.resolve(cmd, &q, args, "sport", "dport")
			if err != nil {
				return err
			}
			if q.lab != nil && q.lab.MayRewrite(q.header) {
				a.warnOf(fmt.Sprintf("this is the path of that header on the wire. Under %s a connection from such a port takes others: `volur flows` shows them, and a port from `volur steer` keeps its path", q.lab.Balance))
			}
			flow := predict.Steering{Header: q.header, Reply: q.header.Reply()}
			flow.Reply.FlowLabel = reverseLabel
			if q.lab != nil {
				labelling, err := q.lab.Hostd.Labelling(cmd.Context())
				if err != nil {
					return err
				}
				flow = predict.Steering{Header: labelling.On(flow.Header), Reply: labelling.On(flow.Reply)}
			}
			return a.reportFlow(network, flow, "")
		},
	}
	q.addHeaderFlags(cmd)
	addIntFlag(cmd, &reverseLabel, 0, forward.MaxFlowLabel, "reverse-flow-label", "the flow `label` of replies (default 0)")
	return cmd
}
