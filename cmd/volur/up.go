package main

import (
	"context"
	"errors"
	"regexp"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"volur/hostd"
	"volur/internal/input"
	"volur/switchd"
	"volur/testbed/experiment"
	"volur/testbed/fleet"
	"volur/testbed/lab"
	"volur/testbed/runner"
	"volur/topo/balance"
	"volur/topo/format"
)

func (a *app) upCommand() *cobra.Command {
	var options lab.Options
	var dryRun bool
	cmd := &cobra.Command{
		Use:   "up TOPO",
		Short: "Bring up a lab",
		Long: `Bring up a lab in network namespaces of its own. It stays up until "volur down". If bringing it up
fails or is interrupted, nothing is left behind.

` + topologyHelp,
		Example: examples(
			"sudo volur up paper --scale 20",
			"sudo volur up examples/tiny.yaml --lab second --wire veth",
			"sudo volur up fattree:4 --linux '*' --routing external --router-command ./start-daemons",
			"volur up paper --machines manifest.xml",
		),
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			options.Name = a.labName
			if !cmd.Flags().Changed("xdp-mode") {
				options.Mode = "" // Only a mode that the user has named rules out offloaded ports.
			}
			return a.up(cmd.Context(), args[0], options, dryRun)
		},
	}
	addNetworkOptions(cmd, &options)
	addBalancingOptions(cmd, &options)
	addHostOptions(cmd, &options)
	addMachineOptions(cmd, &options)
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "only print the lab's plan, and create nothing; needs no root")
	return cmd
}

// addNetworkOptions adds the flags of `up` that change the topology's links and switches.
func addNetworkOptions(cmd *cobra.Command, o *lab.Options) {
	flags := cmd.Flags()
	addFlag(cmd, &o.Scale, experiment.ParseScale, "scale",
		"slow the lab down so that the machine keeps up: divide rates and multiply times by `N`; auto measures it")
	flags.StringVar(&o.Rate, "rate", "", "give every link this `rate` before scaling, such as 100Mbit, or unlimited")
	flags.StringVar(&o.Loss, "loss", "", lossHelp)
	flags.StringVar(&o.Group, "group", "",
		"give every switch this kind of next-hop group: `modulo|weighted|resilient|wcmp`")
	flags.StringVar(&o.Wire, "wire", "memory", "how frames pass from switch to switch: `memory|veth`")
	flags.StringVar(&o.HostPort, "host-port", lab.HostPortAuto,
		"how hosts are attached: `auto|xdp|offload`; offload takes bursts of 64 KB, and auto uses it for fast links")
	addFlag(cmd, &o.MergeWindow, switchd.ParseMergeWindow, "merge-window",
		"merge only segments that arrive within this `time` at an offloaded port, before scaling (default 1ms)")
	flags.BoolVar(&o.NoBackPressure, "no-back-pressure", false,
		"let a host send faster than its own link; on AF_XDP its eth0 is then a plain veth")
	addRouterFlags(cmd, &o.Linux, &o.Routing)
	flags.StringVar(&o.RouterCommand, "router-command", "",
		"run this shell `command` on each router with external routing, and wait until the routes have converged")
}

// addBalancingOptions adds the flags of `up` that set how traffic is balanced over paths.
func addBalancingOptions(cmd *cobra.Command, o *lab.Options) {
	cmd.Flags().StringVar(&o.Balance, "balance", lab.ECMP,
		"how traffic is balanced over paths: `"+strings.Join(lab.Balances(), "|")+"`")
	addIntFlag(cmd, &o.Balancing.MetricBits, 1, balance.MaxMetricBits, "metric-bits",
		"quantise each link's load to `Q` bits in congestion tags (default 3)")
	addFlag(cmd, &o.Balancing.Tau, balance.ParseTime, "tau",
		"measure each link's load over this `time`, before scaling (default 160us)")
	addFlag(cmd, &o.Balancing.MetricAge, balance.ParseTime, "metric-age",
		"the `time` in which a full load fades to zero unless renewed, before scaling (default 10ms)")
	addFlag(cmd, &o.Balancing.FlowletGap, balance.ParseTime, "flowlet-gap",
		"start a new flowlet after this idle `time`, before scaling (default 500us)")
}

// addHostOptions adds the flags of `up` that set up the hosts, and how they find and avoid faults.
func addHostOptions(cmd *cobra.Command, o *lab.Options) {
	flags := cmd.Flags()
	flags.StringVar(&o.Congestion, "congestion", "",
		"the hosts' TCP congestion `control`, such as dctcp or cubic (default: the machine's)")
	flags.BoolVar(&o.NoReroute, "no-reroute", false,
		"do not move connections automatically, even if they stall or cross a suspect")
	flags.BoolVar(&o.NoAvoid, "no-avoid", false, "tell the hosts about suspects, but do not steer round them")
	flags.StringVar(&o.Probes, "probes", "auto",
		"let all hosts together send up to `N` probes a second; 0 is none, and auto is about 50 a host")
	flags.BoolVar(&o.ProbeSweep, "probe-sweep", false,
		"keep probing every link, to find faults that no TCP meets and links that have become slower")
	flags.BoolVar(&o.NoDissemination, "no-dissemination", false,
		"never update the hosts' copy of the switch state, to measure what stale state costs")
	flags.StringSliceVar(&o.WithoutHostd, "without-hostd", nil,
		"run no hostd for these `hosts`, or for all; their traffic goes by plain ECMP")
	flags.StringVar(&o.HostIngress, "host-ingress", "tc",
		"the hook for the hosts' incoming packets: `tc|xdp`; on a veth, XDP copies every packet")
	flags.StringVar(&o.HostTC, "host-tc", "auto",
		"how to attach tc programs: `auto|tcx|clsact`; auto uses tcx, which leaves the qdiscs to you")
	addIntFlag(cmd, &o.Connections, 1, hostd.MaxConnections, "connections",
		"let hostd track up to `N` connection ends (default 65536)")
}

// addMachineOptions adds the flags of `up` that set which machines run the lab, and how it uses them.
func addMachineOptions(cmd *cobra.Command, o *lab.Options) {
	flags := cmd.Flags()
	addIntFlag(cmd, &o.Workers, 1, switchd.MaxWorkers, "workers",
		"forward frames with `N` worker threads (default 1, or one for each CPU in --cpus)")
	flags.IntSliceVar(&o.CPUs, "cpus", nil, "pin the workers to this `list` of CPUs, such as 2,3")
	flags.BoolVar(&o.BusyPoll, "busy-poll", false,
		"keep the workers spinning, for the lowest latency at the cost of a core each")
	flags.BoolVar(&o.KeepAwake, "keep-awake", false, keepAwakeHelp)
	flags.StringVar(&o.Mode, "xdp-mode", "zero-copy", "the fastest AF_XDP mode to try: `zero-copy|native|generic`")
	flags.BoolVar(&o.NoSupervise, "no-supervise", false, "do not restart a daemon that dies")
	flags.StringVar(&o.Machines, "machines", "",
		"distribute the lab over the machines in this YAML `file` or CloudLab manifest; needs no local root")
	flags.StringVar(&o.LAN, "lan", "", lanHelp)
	flags.StringVar(&o.Encapsulation, "encapsulation", "",
		"the kind of tunnel between machines: `gre|udp` (default: as in the --machines file, or gre)")
}

func (a *app) up(ctx context.Context, spec string, options lab.Options, dryRun bool) error {
	t, err := format.Load(spec)
	if err != nil {
		return err
	}
	if options.Scale == experiment.AutoScale {
		if dryRun {
			return input.Errorf("--scale auto needs labs to measure: give a number, or leave out --dry-run")
		}
		options.Scale, err = runner.ScaleForPaperLoad(ctx, t, options, a.logTrial)
		if err != nil {
			return err
		}
	}

	start := time.Now()
	plan, err := lab.NewPlan(t, options)
	if err != nil {
		return err
	}
	a.warnAll(plan.Warnings())
	if dryRun {
		return a.reportLab(plan.Info())
	}

	plan.Warn = a.warn
	finishProgress := func() {}
	if plan.IsDistributed() {
		plan.Step, finishProgress = a.progress(lab.DistributedUpSteps)
	}
	var finishImages func()
	plan.ImageProgress, finishImages = a.imageProgress()
	l, err := plan.Up(ctx)
	finishImages()
	finishProgress()
	if err != nil {
		return err
	}

	info, err := l.Info(context.WithoutCancel(ctx))
	if err != nil {
		return errors.Join(err, lab.Down(l.Name))
	}
	return a.report(info, func(p *printer) {
		p.line("Lab %s is up in %.2f s: %s", info.Name, time.Since(start).Seconds(), describeLabSize(info))
		p.line("%s", describeSettings(info))
		printTAPInterfaces(p, info)

		firstHost := info.Hosts[0]
		lastHost := info.Hosts[len(info.Hosts)-1]
		p.line("Try: volur exec --lab %s %s -- ping -c 3 %v", info.Name, quoteForShell(firstHost.Name), lastHost.IP)
	})
}

var needsNoQuotes = regexp.MustCompile(`^[\w.:/-]+$`)

// quoteForShell quotes text, where needed, for a command that the user may paste into a shell.
func quoteForShell(text string) string {
	if needsNoQuotes.MatchString(text) {
		return text
	}
	return fleet.Quote(text)
}
