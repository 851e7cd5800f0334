package main

import (
	"context"
	"net"

	"github.com/spf13/cobra"

	"volur/hostd"
	"volur/internal/machine"
	"volur/internal/machine/netns"
	"volur/service"
	"volur/switchd"
	"volur/switchd/agent"
)

// daemonCommand returns a command that runs a daemon outside any lab, from a config file.
func daemonCommand(name, short string, run func(ctx context.Context, configPath string) error) *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:     name + " --config FILE",
		Short:   short,
		Example: examples("sudo volur " + name + " --config examples/daemons/" + name + ".yaml"),
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return run(cmd.Context(), path) },
	}
	cmd.Flags().StringVar(&path, "config", "", "the daemon's YAML config `file`")
	requireFlag(cmd, "config")
	return cmd
}

func switchdCommand() *cobra.Command {
	run := func(ctx context.Context, path string) error {
		config, err := switchd.LoadConfig(path)
		if err != nil {
			return err
		}
		if err := machine.RequireRoot(); err != nil {
			return err
		}
		if err := netns.MoveProcess(config.Namespace); err != nil {
			return err
		}
		return switchd.Run(ctx, config, func() {})
	}
	return daemonCommand("switchd", "Run switches on your own interfaces", run)
}

func hostdCommand() *cobra.Command {
	var remove bool
	run := func(ctx context.Context, path string) error {
		config, err := hostd.LoadConfig(path)
		if err != nil {
			return err
		}
		if err := machine.RequireRoot(); err != nil {
			return err
		}
		if err := netns.MoveProcess(config.Namespace); err != nil {
			return err
		}
		if remove {
			return hostd.Remove(config)
		}
		return hostd.Run(ctx, config, func() {})
	}
	cmd := daemonCommand("hostd", "Count and move a host's TCP connections", run)
	cmd.Flags().BoolVar(&remove, "remove", false,
		"detach the host programs; they outlive hostd so that moved connections keep working")
	return cmd
}

func serviceCommand() *cobra.Command {
	var etcd []string
	run := func(ctx context.Context, path string) error {
		config, err := service.LoadConfig(path)
		if err != nil {
			return err
		}
		if etcd != nil {
			if err := config.UseEtcd(etcd); err != nil {
				return err
			}
		}
		if err := netns.MoveProcess(config.Namespace); err != nil {
			return err
		}
		return service.Run(ctx, config, func(net.Addr) {})
	}
	cmd := daemonCommand("service", "Distribute switch state to the hosts, and run the localiser", run)
	cmd.Flags().StringSliceVar(&etcd, "etcd", nil,
		"run as one of several replicas, which share switch state through etcd at these `endpoints`")
	return cmd
}

func agentCommand() *cobra.Command {
	run := func(ctx context.Context, path string) error {
		config, err := agent.LoadConfig(path)
		if err != nil {
			return err
		}
		if err := netns.MoveProcess(config.Namespace); err != nil {
			return err
		}
		return agent.Run(ctx, config, func() {})
	}
	return daemonCommand("agent", "Report a Linux router's routes and hash settings to the service", run)
}
