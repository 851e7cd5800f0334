package main

import (
	"context"

	"github.com/spf13/cobra"

	"volur/internal/input/units"
	"volur/switchd/control"
	"volur/testbed/lab"
)

func (a *app) faultCommand() *cobra.Command {
	return parentOf("fault", "Inject, list and clear faults", a.faultAddCommand(), a.faultLsCommand(), a.faultClearCommand())
}

func (a *app) faultAddCommand() *cobra.Command {
	var fault control.Fault
	var blackHole, noWait bool
	cmd := &cobra.Command{
		Use:   "add {link A B | switch S | route S DST}",
		Short: "Inject a fault",
		Long: "Inject a fault. Loss, black holes and corruption are silent: no switch notices.\n" +
			"Down, flap and reboot are announced: switches fail over at once, and routes converge.\n" +
			"A link is all parallel links between A and B, or one if B is like s2#1.",
		Example: "  sudo volur fault add link agg1 core1 --loss 5%\n" +
			"  sudo volur fault add switch core3 --blackhole --match proto=tcp,dport=5201 --after 2s --for 10s\n" +
			"  sudo volur fault add route agg2 h48 --loss 1% --burst 10 --seed 7\n" +
			"  sudo volur fault add link tor1 agg1 --down",
		Args: cobra.RangeArgs(2, 3),
		RunE: a.onLab(func(ctx context.Context, l *lab.Lab, args []string) error {
			fault.Kind = control.FaultKind(args[0])
			fault.Nodes = args[1:]
			if blackHole {
				fault.Loss = 1
			}
			status, err := l.AddFault(ctx, fault)
			if err == nil && !noWait && status.Active && (fault.Down || fault.Reboot) {
				err = l.Converge(ctx)
			}
			if err != nil {
				return err
			}
			return a.report(status, func(p *page) {
				p.line("Fault %d on %s", status.ID, control.Describe(status.Fault))
			})
		}),
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	addFlag(cmd, &fault.Loss, units.ParseProbability, "loss", "lose this `share` of frames, like 5%")
	flags.Float64Var(&fault.Burst, "burst", 0, "lose them in bursts of this mean `length`")
	flags.BoolVar(&blackHole, "blackhole", false, "lose all frames")
	addFlag(cmd, &fault.Corrupt, units.ParseProbability, "corrupt", "flip a bit in this `share` of frames")
	flags.StringVar(&fault.Match, "match", "", "strike only these `headers`: proto, src, dst, sport and dport, like dst=h7,dport=5000-5999")
	flags.BoolVar(&fault.OneWay, "one-way", false, "strike only from A to B")
	flags.Uint64Var(&fault.Seed, "seed", 0, "the `seed` of its random choices (default: the fault's ID)")
	flags.BoolVar(&fault.Down, "down", false, "take the link or switch down")
	addFlag(cmd, &fault.Flap, units.ParseDuration, "flap", "take it down for the first half of each `period`")
	flags.BoolVar(&fault.Reboot, "reboot", false, "take the switch down for 5s, or --for")
	addFlag(cmd, &fault.After, units.ParseDuration, "after", "begin after this `time`")
	addFlag(cmd, &fault.For, units.ParseDuration, "for", "end after this `time`")
	flags.BoolVar(&noWait, "no-wait", false, "return before routes have converged")
	cmd.MarkFlagsMutuallyExclusive("loss", "blackhole")
	return cmd
}

func (a *app) faultLsCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "ls",
		Short:   "List the faults that have not ended",
		Example: "  sudo volur fault ls",
		Args:    cobra.NoArgs,
		RunE: a.onLab(func(ctx context.Context, l *lab.Lab, _ []string) error {
			faults, err := l.Faults(ctx)
			if err != nil {
				return err
			}
			return a.report(faults, func(p *page) {
				p.row("ID", "ON", "EFFECT", "STATE", "HITS")
				for _, f := range faults {
					p.row(f.ID, control.Place(f.Fault), control.Effect(f.Fault), either(f.Active, "active", "waiting"), f.Hits)
				}
			})
		}),
	}
}

func (a *app) faultClearCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "clear [ID…]",
		Short:   "End some faults, or all, and wait for routes to converge",
		Example: "  sudo volur fault clear\n  sudo volur fault clear 2",
		RunE: a.onLab(func(ctx context.Context, l *lab.Lab, args []string) (err error) {
			ids := make([]int, len(args))
			for i, arg := range args {
				ids[i], err = units.ParseInt("fault ID", arg, 1, 1<<31-1)
				if err != nil {
					return err
				}
			}
			cleared, err := l.ClearFaults(ctx, ids)
			if err == nil {
				err = l.Converge(ctx)
			}
			if err != nil {
				return err
			}
			return a.report(cleared, func(p *page) { p.line("Cleared %s.", counted(len(cleared), "fault")) })
		}),
	}
}
