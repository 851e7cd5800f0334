package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/topo/forward"
	"volur/topo/predict"
)

func (a *app) steerCommand() *cobra.Command {
	var q pathQuery
	var goal predict.Goal
	var avoid []uint
	var by string
	cmd := &cobra.Command{
		Use:   "steer SRC DST --via S1,S2…",
		Short: "Find the source port or flow label that takes a chosen path",
		Long: "Find the source port or flow label that takes a chosen path. Name all its switches or only some,\n" +
			"in order; s2#1 enters s2 by the first of several parallel links. Ports below 1024 are never chosen.",
		Example: "  sudo volur steer h1 h48 --via core3 --proto tcp --dport 5201\n  sudo volur steer h1 h48 --via agg1,core2 --reverse-via core8 --dport 5201",
		Args:    cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			by, err = input.OneOf("field to choose", by, "sport", "flow-label")
			if err != nil {
				return err
			}
			needed := []string{"dport"}
			goal.ByFlowLabel = by == "flow-label"
			if goal.ByFlowLabel {
				q.ipv6, needed = true, append(needed, "sport")
			}
			if cmd.Flags().Changed(by) {
				return input.Errorf("steer chooses --%s: leave it out, or choose the other field with --by", by)
			}
			for _, value := range avoid {
				goal.Avoid = append(goal.Avoid, uint32(value))
			}
			network, err := a.resolve(cmd, &q, args, needed...)
			if err != nil {
				return err
			}
			return a.steer(network, q.header, goal)
		},
	}
	q.addHeaderFlags(cmd)
	cmd.Flags().StringSliceVar(&goal.Via, "via", nil, "the `switches` to pass")
	cmd.Flags().StringSliceVar(&goal.ReverseVia, "reverse-via", nil, "the `switches` that replies pass")
	cmd.Flags().StringVar(&by, "by", "sport", "the field to choose: `sport|flow-label`")
	cmd.Flags().UintSliceVar(&avoid, "avoid", nil, "`ports` or labels not to choose")
	cmd.MarkFlagsOneRequired("via", "reverse-via")
	return cmd
}

func (a *app) steer(network *predict.Network, header forward.Header, goal predict.Goal) error {
	flow, err := network.Steer(header, goal)
	if err != nil {
		return err
	}
	heading := fmt.Sprintf("Use source port %d.\n", flow.Header.SrcPort)
	if goal.ByFlowLabel {
		heading = fmt.Sprintf("Use flow label %d, and %d in replies.\n", flow.Header.FlowLabel, flow.Reply.FlowLabel)
	}
	return a.reportFlow(network, flow, heading)
}
