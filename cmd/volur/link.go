package main

import (
	"context"

	"github.com/spf13/cobra"

	"volur/switchd/control"
	"volur/testbed/lab"
)

func (a *app) linkCommand() *cobra.Command {
	var change control.LinkChange
	set := &cobra.Command{
		Use:   "set A B",
		Short: "Change a link's rate, delay or queue while it runs",
		Long: "Change a link's rate, delay or queue while it runs. As in a topology file, the lab's scale applies.\n" +
			"It changes all parallel links between A and B, or one if B is like s2#1.",
		Example: "  sudo volur link set tor1 agg1 --rate 100Mbit --delay 5ms",
		Args:    cobra.ExactArgs(2),
		RunE: a.onLab(func(ctx context.Context, l *lab.Lab, args []string) error {
			change.A, change.B = args[0], args[1]
			links, err := l.SetLink(ctx, change)
			if err != nil {
				return err
			}
			return a.report(links, func(p *page) { printLinks(p, links, l.Scale) })
		}),
	}
	flags := set.Flags()
	flags.SortFlags = false
	flags.StringVar(&change.Rate, "rate", "", "the `rate`, like 100Mbit, or unlimited")
	flags.StringVar(&change.Delay, "delay", "", "the one-way delay, a `time` like 5ms")
	flags.StringVar(&change.Jitter, "jitter", "", "vary the delay by up to this `time` either way")
	flags.StringVar(&change.Buffer, "buffer", "", "the queue's `size`, like 256KB")
	flags.StringVar(&change.ECN, "ecn", "", "mark above this queue `size`, or off")
	flags.StringVar(&change.RED, "red", "", "RED as `MIN:MAX[:PROBABILITY[:WEIGHT]]`, or off")
	flags.BoolVar(&change.OneWay, "one-way", false, "change only the direction from A to B")
	return parentOf("link", "Change links", set)
}
