package main

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"volur/hostd"
	"volur/switchd"
	"volur/testbed/lab"
	"volur/topo/balance"
	"volur/topo/format"
	"volur/topo/graph"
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
	a.warn(plan.Warnings())
	if dryRun {
		return a.reportLab(plan.Info())
	}
	finish := func() {}
	plan.Warn = a.warnOf
	if plan.IsSpread() {
		plan.Step, finish = a.progress(lab.SpreadSteps)
	}
	l, err := plan.Up(ctx)
	finish()
	if err != nil {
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
