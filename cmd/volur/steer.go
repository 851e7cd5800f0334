package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/topo/forward"
	"volur/topo/predict"
)

func (a *app) steerCommand() *cobra.Command {
	var query pathQuery
	var goal predict.Goal
	var avoid []uint
	var by string
	cmd := &cobra.Command{
		Use:   "steer SRC DST --via S1,S2…",
		Short: "Find a source port or flow label that takes a chosen path",
		Long: `Find a source port or IPv6 flow label whose hash takes packets along a chosen path. Ports below 1024
are never chosen.

Name all the switches of the path or only some of them, in order. Where there are parallel links,
s2#1 means entering s2 by the first of them.`,
		Example: examples(
			"sudo volur steer h1 h48 --via core3 --proto tcp --dport 5201",
			"sudo volur steer h1 h48 --via agg1,core2 --reverse-via core8 --dport 5201",
		),
		Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			field, err := input.OneOf("value of --by", by, "sport", "flow-label")
			if err != nil {
				return err
			}
			if cmd.Flags().Changed(field) {
				return input.Errorf("steer chooses --%s: leave it out, or choose the other field with --by", field)
			}

			portFlags := []string{"dport"}
			if field == "flow-label" {
				goal.ByFlowLabel = true
				query.ipv6 = true
				portFlags = append(portFlags, "sport")
			}
			for _, value := range avoid {
				goal.Avoid = append(goal.Avoid, uint32(value))
			}

			network, err := a.resolveQuery(cmd, &query, args, portFlags...)
			if err != nil {
				return err
			}
			return a.steer(network, query.header, goal)
		},
	}
	query.addNetworkFlags(cmd)
	query.addHeaderFlags(cmd)
	flags := cmd.Flags()
	flags.StringSliceVar(&goal.Via, "via", nil, viaHelp)
	flags.StringSliceVar(&goal.ReverseVia, "reverse-via", nil, reverseViaHelp)
	flags.StringVar(&by, "by", "sport", "the header field to find a value for: `sport|flow-label`")
	flags.UintSliceVar(&avoid, "avoid", nil, "never choose these `ports` or flow labels")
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
	return a.reportPrediction(network, flow, heading)
}
