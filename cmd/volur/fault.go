package main

import (
	"context"
	"math"

	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/switchd/control"
	"volur/testbed/lab"
)

func (a *app) faultCommand() *cobra.Command {
	return parentCommand("fault", "Inject, list and clear faults",
		a.faultAddCommand(), a.faultLsCommand(), a.faultClearCommand())
}

func (a *app) faultAddCommand() *cobra.Command {
	var fault control.Fault
	var blackHole, noWait bool
	var cmd *cobra.Command
	cmd = &cobra.Command{
		Use:   "add {link A B | switch S | route S DST | host H | partition A,B C,D}",
		Short: "Inject a fault",
		Long: `Inject a fault on the link between A and B, on switch S, on the route entry that S uses for DST, on
host H, or between two sets of hosts.

--down, --flap and --reboot are announced: switches fail over at once, and then routes converge.
--pause and --kill stop a host's programs. All other effects are silent: no switch notices them.
They can be combined. The lab's scale applies to --delay, --jitter and --rate.

A partition loses all packets between its sets, unless you give it another effect. A set lists
hosts, racks and patterns. If one set includes the other, it stands for the rest.

If A and B have parallel links, the fault is on all of them. To pick one, add its number to B, as
in s2#1.`,
		Example: examples(
			"sudo volur fault add link agg1 core1 --loss 5%",
			"sudo volur fault add switch core3 --blackhole --match proto=tcp,dport=5201 --after 2s --for 10s",
			"sudo volur fault add route agg2 h48 --loss 1% --burst 10 --seed 7",
			"sudo volur fault add link agg1 core1 --ber 1e-6",
			"sudo volur fault add switch agg2 --blackhole --match dst=h5,h9,size=1000-9000",
			"sudo volur fault add link tor1 agg1 --down",
			"sudo volur fault add link tor1 agg1 --delay 5ms --jitter 1ms --rate 10Mbit",
			"sudo volur fault add partition h1,h2 tor3,tor4 --one-way",
			"sudo volur fault add partition h1 '*' --for 10s",
			"sudo volur fault add host h1 --kill --for 5s",
		),
		Args: cobra.RangeArgs(2, 3),
		RunE: a.withLab(func(ctx context.Context, l *lab.Lab, args []string) error {
			fault.Kind = control.FaultKind(args[0])
			fault.Nodes = args[1:]
			if blackHole {
				fault.Loss = 1
			}
			if err := checkPartitionEffects(cmd, fault); err != nil {
				return err
			}
			return a.addFault(ctx, l, fault, !noWait)
		}),
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	addFlag(cmd, &fault.Loss, units.ParseProbability, "loss", "drop this `share` of frames, such as 5%")
	flags.Float64Var(&fault.Burst, "burst", 0, "with --loss, drop frames in bursts of this mean `length`")
	flags.BoolVar(&blackHole, "blackhole", false, "drop all frames")
	addFlag(cmd, &fault.BER, units.ParseProbability, "ber",
		"drop the frames that have a bit error, at this `rate` for each bit, such as 1e-6")
	addFlag(cmd, &fault.Corrupt, units.ParseProbability, "corrupt", "flip a bit in this `share` of frames")
	addFlag(cmd, &fault.Delay, units.ParseDuration, "delay", "delay frames by this `time`, such as 5ms")
	addFlag(cmd, &fault.Jitter, units.ParseDuration, "jitter",
		"vary --delay by up to this `time` either way, without reordering")
	addFlag(cmd, &fault.Rate, units.ParseRate, "rate", "slow each link direction to this `rate`, such as 10Mbit")
	addFlag(cmd, &fault.Reorder, units.ParseProbability, "reorder",
		"let this `share` of frames skip --delay; with no delay, hold it back for 1ms")
	addFlag(cmd, &fault.Duplicate, units.ParseProbability, "duplicate", "deliver this `share` of frames twice")
	flags.StringVar(&fault.Match, "match", "",
		"affect only these `packets`, by proto, src, dst, sport, dport and size, such as dst=h7,h9,dport=5000-5999")
	flags.BoolVar(&fault.OneWay, "one-way", false,
		"affect only the direction from A to B, from the host, or from the first set")
	flags.Uint64Var(&fault.Seed, "seed", 0, "the `seed` for the fault's random choices (default: the fault's ID)")
	flags.BoolVar(&fault.Down, "down", false, "take the link, or all links of the switch or host, down")
	addFlag(cmd, &fault.Flap, units.ParseDuration, "flap",
		"take the links down, or hold the partition, for the first half of every `period`")
	flags.BoolVar(&fault.Reboot, "reboot", false, "take the switch down for 5s, or for the time given by --for")
	flags.BoolVar(&fault.Pause, "pause", false, "freeze the host's programs until the fault ends")
	flags.BoolVar(&fault.Kill, "kill", false,
		"kill the host's programs, and start its command again when the fault ends")
	addFlag(cmd, &fault.After, units.ParseDuration, "after", "start the fault after this `time`")
	addFlag(cmd, &fault.For, units.ParseDuration, "for", "end the fault once it has lasted this `time`")
	flags.BoolVar(&noWait, "no-wait", false, "return without waiting for routes to converge")
	cmd.MarkFlagsMutuallyExclusive("loss", "blackhole")
	return cmd
}

// checkPartitionEffects refuses a partition whose effects are all zero. It would otherwise cut every packet.
func checkPartitionEffects(cmd *cobra.Command, fault control.Fault) error {
	for _, name := range []string{"loss", "ber", "corrupt", "delay", "jitter", "rate", "reorder", "duplicate"} {
		if control.IsCut(fault) && cmd.Flags().Changed(name) {
			return input.Errorf("--%s %s does nothing: raise it, or leave it out to cut all packets",
				name, cmd.Flags().Lookup(name).Value)
		}
	}
	return nil
}

func (a *app) addFault(ctx context.Context, l *lab.Lab, fault control.Fault, waitForRoutes bool) error {
	status, err := l.AddFault(ctx, fault)
	if err != nil {
		return err
	}
	changesRoutes := status.Active && (fault.Down || fault.Reboot)
	if changesRoutes && waitForRoutes {
		if err := l.Converge(ctx); err != nil {
			return err
		}
	}
	return a.report(status, func(p *printer) {
		p.line("Fault %d on %s", status.ID, control.Describe(status.Fault))
	})
}

func (a *app) faultLsCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "ls",
		Short:   "List the faults that are active or waiting to start",
		Example: examples("sudo volur fault ls"),
		Args:    cobra.NoArgs,
		RunE: a.withLab(func(ctx context.Context, l *lab.Lab, _ []string) error {
			faults, err := l.Faults(ctx)
			if err != nil {
				return err
			}
			return a.report(faults, func(p *printer) {
				p.row("ID", "ON", "EFFECT", "STATE", "HITS")
				for _, f := range faults {
					state := either(f.Active, "active", "waiting")
					p.row(f.ID, control.DescribeLocation(f.Fault), control.Effect(f.Fault), state, f.Hits)
				}
			})
		}),
	}
}

func (a *app) faultClearCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "clear [ID…]",
		Short: "Clear faults",
		Long:  "Clear the faults with these IDs, or all faults if no ID is given. Then wait for routes to converge.",
		Example: examples(
			"sudo volur fault clear",
			"sudo volur fault clear 2",
		),
		RunE: a.withLab(a.clearFaults),
	}
}

func (a *app) clearFaults(ctx context.Context, l *lab.Lab, args []string) error {
	ids := make([]int, len(args))
	for i, arg := range args {
		id, err := units.ParseInt("fault ID", arg, 1, math.MaxInt32)
		if err != nil {
			return err
		}
		ids[i] = id
	}

	cleared, err := l.ClearFaults(ctx, ids)
	if err != nil {
		return err
	}
	if err := l.Converge(ctx); err != nil {
		return err
	}
	return a.report(cleared, func(p *printer) { p.line("Cleared %s.", counted(len(cleared), "fault")) })
}
