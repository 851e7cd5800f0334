package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"volur/internal/hostd"
	"volur/internal/input"
	"volur/internal/switchd"
	"volur/internal/testbed/lab"
	"volur/internal/topo/balance"
	"volur/internal/topo/format"
	"volur/internal/topo/graph"
)

const keepAwakeHelp = "have the machine's idle CPUs poll, since a VM's can be slow to wake"

func (a *app) upCommand() *cobra.Command {
	var options lab.Options
	var dryRun bool
	cmd := &cobra.Command{
		Use:     "up TOPO",
		Short:   "Raise a lab",
		Long:    "Raise a lab in namespaces of its own. If that fails or is interrupted, nothing is left.\n\n" + topologyHelp,
		Example: "  sudo volur up paper --scale 20\n  sudo volur up examples/tiny.yaml --lab second --wire veth\n  volur up paper --machines manifest.xml",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			options.Name = a.labName
			return a.up(cmd.Context(), args[0], options, dryRun)
		},
	}
	addIntFlag(cmd, &options.Scale, 1, graph.MaxScale, "scale", "divide rates and multiply time constants by `N`, so that a small machine keeps up")
	cmd.Flags().StringVar(&options.Rate, "rate", "", "give every link this `rate`, or unlimited, before scaling")
	cmd.Flags().StringVar(&options.Group, "group", "", "give every switch this kind of group: `modulo|weighted|resilient|wcmp`")
	cmd.Flags().StringVar(&options.Wire, "wire", "memory", "join switches in `memory|veth`")
	cmd.Flags().StringVar(&options.Balance, "balance", lab.ECMP, "spread flows over paths by `"+strings.Join(lab.Balances(), "|")+"`")
	addIntFlag(cmd, &options.Balancing.MetricBits, 1, balance.MostBits, "metric-bits", "measure links' loads in `Q` bits (default 3)")
	addFlag(cmd, &options.Balancing.Tau, balance.ParseTime, "tau", "measure links' loads over this `time`, before scaling (default 160us)")
	addFlag(cmd, &options.Balancing.MetricAge, balance.ParseTime, "metric-age", "let the highest load fade in this `time` unless it is renewed, before scaling (default 10ms)")
	addFlag(cmd, &options.Balancing.FlowletGap, balance.ParseTime, "flowlet-gap", "begin a flowlet after this `time` of silence, before scaling (default 500us)")
	addIntFlag(cmd, &options.Workers, 1, switchd.MaxWorkers, "workers", "forward with `N` threads (default 1, or one for each of --cpus)")
	cmd.Flags().IntSliceVar(&options.CPUs, "cpus", nil, "pin the workers to this `list` of CPUs")
	cmd.Flags().BoolVar(&options.BusyPoll, "busy-poll", false, "have workers spin: the least latency, for a core each")
	cmd.Flags().BoolVar(&options.KeepAwake, "keep-awake", false, keepAwakeHelp)
	cmd.Flags().StringVar(&options.Mode, "xdp-mode", "zero-copy", "the best AF_XDP mode to try: `zero-copy|native|generic`")
	cmd.Flags().StringVar(&options.Congestion, "congestion", "", "the hosts' TCP congestion `control`, like dctcp or cubic (default: the machine's)")
	cmd.Flags().BoolVar(&options.NoReroute, "no-reroute", false, "leave connections where they are, whether they stall or cross a suspect")
	cmd.Flags().BoolVar(&options.NoAvoid, "no-avoid", false, "have hosts hear of suspects and not steer round them")
	cmd.Flags().StringVar(&options.Probes, "probes", "auto", "let the localiser have `N` probes a second sent, or 0; auto is about 50 a host")
	cmd.Flags().BoolVar(&options.NoDissemination, "no-dissemination", false, "leave hosts with the switches' first state, to see what that costs")
	cmd.Flags().StringSliceVar(&options.WithoutHostd, "without-hostd", nil, "`hosts`, or all, that take no part and go by plain ECMP")
	cmd.Flags().StringVar(&options.HostIngress, "host-ingress", "tc", "the hook for hosts' incoming packets: `tc|xdp`; on a veth XDP copies each")
	cmd.Flags().StringVar(&options.HostTC, "host-tc", "auto", "attach tc programs by `auto|tcx|clsact`; tcx is slow to attach, so auto uses it for up to 8 hosts")
	addIntFlag(cmd, &options.Connections, 1, hostd.MostConnections, "connections", "have hostd track `N` ends of connections (default 65536)")
	cmd.Flags().BoolVar(&options.NoSupervise, "no-supervise", false, "leave a daemon that dies dead")
	cmd.Flags().StringSliceVar(&options.Linux, "linux", nil, "make the switches that match these `patterns` Linux routers")
	cmd.Flags().StringVar(&options.Machines, "machines", "", "spread the lab over the machines in this `file`, a YAML list or a CloudLab manifest; needs no root here")
	cmd.Flags().StringVar(&options.Encapsulation, "encapsulation", "", "tunnel between them in `gre|udp` (default: as the list says, or gre)")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "show the lab and make nothing; needs no root")
	return cmd
}

func (a *app) up(ctx context.Context, spec string, options lab.Options, dryRun bool) error {
	began := time.Now()
	t, err := format.Load(spec)
	if err != nil {
		return err
	}
	plan, err := lab.NewPlan(t, options)
	if err != nil {
		return err
	}
	if a.warn(plan.Warnings()); dryRun {
		return a.reportLab(plan.Info())
	}
	finish := func() {}
	if plan.Warn = a.warnOf; plan.IsSpread() {
		plan.Step, finish = a.progress(lab.SpreadSteps)
	}
	l, err := plan.Up(ctx)
	if finish(); err != nil {
		return err
	}
	info, err := l.Info(context.WithoutCancel(ctx))
	if err != nil {
		return errors.Join(err, lab.Down(l.Name))
	}
	return a.report(info, func(p *page) {
		p.line("Lab %s is up in %.2f s: %s", info.Name, time.Since(began).Seconds(), size(len(info.Hosts), len(info.Switches), len(info.Links)))
		p.line("%s", settingsLine(info))
		printTaps(p, info)
		p.line("Try: volur exec --lab %s %s -- ping -c 3 %v", info.Name, shellWord(info.Hosts[0].Name), info.Hosts[len(info.Hosts)-1].IP)
	})
}

func (a *app) restartCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "restart [switchd|hostd|service|agent]",
		Short:   "Start a daemon of a lab again, or all that have died",
		Long:    "Start a daemon of a lab again, or all that have died. Connections live through it.\nA switchd keeps its faults and link settings, and its counters begin anew.",
		Example: "  sudo volur restart hostd",
		Args:    cobra.MaximumNArgs(1),
		RunE: a.onLab(func(ctx context.Context, l *lab.Lab, args []string) error {
			started, err := l.Restart(ctx, args...)
			if err != nil {
				return err
			}
			return a.report(map[string][]string{"started": started}, func(p *page) { p.line("Started %s: %v", counted(len(started), "daemon"), started) })
		}),
	}
}

func (a *app) downCommand() *cobra.Command {
	var all, forget bool
	cmd := &cobra.Command{
		Use:     "down",
		Short:   "Remove a lab and end all that runs in it",
		Long:    "Remove a lab and end all that runs in it. It goes by what it finds, so it also cleans up after a crash.",
		Example: "  sudo volur down\n  sudo volur down --all",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if all && cmd.Flags().Changed("lab") {
				return input.Errorf("give either --all or --lab")
			}
			return a.down(all, forget)
		},
	}
	cmd.Flags().BoolVar(&all, "all", false, "remove every lab")
	cmd.Flags().BoolVar(&forget, "forget", false, "give up on machines that cannot be reached")
	return cmd
}

func (a *app) down(all, forget bool) error {
	names, err := lab.Names()
	if err != nil {
		return err
	}
	if !all && len(names) > 0 {
		name, err := lab.Choose(a.labName)
		if err != nil {
			return err
		}
		names = []string{name}
	}
	result := struct {
		Removed []string `json:"removed"`
	}{[]string{}}
	for _, name := range names {
		downErr := lab.Down(name)
		if downErr != nil && forget && lab.IsSpread(name) {
			a.warnOf(strings.Split(downErr.Error(), "\nLab ")[0])
			downErr = lab.Forget(name)
		}
		if downErr != nil {
			err = errors.Join(err, downErr)
		} else {
			result.Removed = append(result.Removed, name)
		}
	}
	if len(names) == 0 {
		fmt.Fprintln(a.log, "No lab is up.")
	}
	return errors.Join(err, a.report(result, func(p *page) {
		for _, name := range result.Removed {
			p.line("Lab %s is removed.", name)
		}
	}))
}
