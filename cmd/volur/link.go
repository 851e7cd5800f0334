package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"volur/internal/input/units"
	"volur/switchd/control"
	"volur/testbed/lab"
	"volur/topo/graph"
)

func (a *app) linkCommand() *cobra.Command {
	return parentCommand("link", "Change the links of a running lab", a.linkSetCommand())
}

func (a *app) linkSetCommand() *cobra.Command {
	var change control.LinkChange
	cmd := &cobra.Command{
		Use:   "set A B",
		Short: "Change a link's rate, delay, queue or loss",
		Long: `Change the rate, delay, queue or loss of the link between A and B while the lab runs. The lab's scale
is applied to the values that you give, as it is to those in a topology file.

If A and B have parallel links, all of them change. To pick one, add its number to B, as in s2#1.`,
		Example: examples("sudo volur link set tor1 agg1 --rate 100Mbit --delay 5ms"),
		Args:    cobra.ExactArgs(2),
		RunE: a.withLab(func(ctx context.Context, l *lab.Lab, args []string) error {
			change.A, change.B = args[0], args[1]
			links, err := l.SetLink(ctx, change)
			if err != nil {
				return err
			}
			return a.report(links, func(p *printer) { printLinks(p, links, l.Scale) })
		}),
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&change.Rate, "rate", "", "the link's `rate`, such as 100Mbit, or unlimited")
	flags.StringVar(&change.Delay, "delay", "", "the one-way delay, a `time` such as 5ms")
	flags.StringVar(&change.Jitter, "jitter", "", "vary the delay up or down by at most this `time`")
	flags.StringVar(&change.Buffer, "buffer", "", "the `size` of the egress queue, such as 256KB")
	flags.StringVar(&change.ECN, "ecn", "", "mark packets with ECN when the queue is above this `size`, or off")
	flags.StringVar(&change.RED, "red", "", "the RED settings, as `MIN:MAX[:PROBABILITY[:WEIGHT]]`, or off")
	flags.StringVar(&change.Loss, "loss", "", "the standing loss, a `share` of frames such as 0.01%; it is no fault")
	flags.BoolVar(&change.OneWay, "one-way", false, "change only the direction from A to B")
	return cmd
}

// printLinks prints a row for each link, or a row for each direction if the two directions differ.
func printLinks(p *printer, links []control.Link, scale int) {
	p.row("LINK", "STATE", "RATE", "DELAY", "JITTER", "BUFFER", "ECN", "RED", "MTU", "LOSS")
	for _, link := range links {
		towardsA := graph.WithParallel(link.A, link.Parallel)
		towardsB := graph.WithParallel(link.B, link.Parallel)
		if link.Reverse == nil {
			printLinkRow(p, link.A+" - "+towardsB, link, link.Shape, scale)
		} else {
			printLinkRow(p, link.A+" > "+towardsB, link, link.Shape, scale)
			printLinkRow(p, link.B+" > "+towardsA, link, *link.Reverse, scale)
		}
	}
}

func printLinkRow(p *printer, name string, link control.Link, shape graph.Shape, scale int) {
	rate := shape.Rate.String()
	delay := shape.Delay.String()
	if scale > 1 {
		scaled := shape.Scaled(scale)
		rate = fmt.Sprintf("%v (runs at %v)", shape.Rate, scaled.Rate)
		delay = fmt.Sprintf("%v (%v)", shape.Delay, scaled.Delay)
	}

	ecn := "off"
	if shape.ECN > 0 {
		ecn = shape.ECN.String()
	}
	red := "off"
	if shape.RED != (graph.RED{}) {
		red = fmt.Sprintf("%v:%v:%s", shape.RED.Min, shape.RED.Max, units.Percent(shape.RED.Probability))
	}

	state := either(link.Up, "up", "down")
	p.row(name, state, rate, delay, shape.Jitter, shape.Buffer, ecn, red, link.MTU, units.Percent(shape.Loss))
}
