package main

import (
	"cmp"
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

func daemonCommand(name, short, example string, run func(ctx context.Context, configPath string) error) *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:     name + " --config FILE",
		Short:   short,
		Example: "  sudo volur " + name + " --config examples/daemons/" + example,
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return run(cmd.Context(), path) },
	}
	cmd.Flags().StringVar(&path, "config", "", "the config `file`")
	require(cmd, "config")
	return cmd
}

func switchdCommand() *cobra.Command {
	return daemonCommand("switchd", "Run switches on interfaces of your own", "switchd.yaml", func(ctx context.Context, path string) error {
		config, err := switchd.LoadConfig(path)
		err = cmp.Or(err, machine.RequireRoot())
		if err == nil {
			err = netns.MoveProcess(config.Namespace)
		}
		if err != nil {
			return err
		}
		return switchd.Run(ctx, config, func() {})
	})
}

func hostdCommand() *cobra.Command {
	var remove bool
	cmd := daemonCommand("hostd", "Count and steer the TCP connections of a host", "hostd.yaml", func(ctx context.Context, path string) error {
		config, err := hostd.LoadConfig(path)
		err = cmp.Or(err, machine.RequireRoot())
		if err == nil {
			err = netns.MoveProcess(config.Namespace)
		}
		switch {
		case err != nil:
			return err
		case remove:
			return hostd.Remove(config)
		}
		return hostd.Run(ctx, config, func() {})
	})
	cmd.Flags().BoolVar(&remove, "remove", false, "take off the programs, which stay when hostd ends so that moved connections live")
	return cmd
}

func serviceCommand() *cobra.Command {
	var etcd []string
	cmd := daemonCommand("service", "Spread the switches' state to the hosts", "service.yaml", func(ctx context.Context, path string) error {
		config, err := service.LoadConfig(path)
		if err == nil && etcd != nil {
			err = config.UseEtcd(etcd)
		}
		if err == nil {
			err = netns.MoveProcess(config.Namespace)
		}
		if err != nil {
			return err
		}
		return service.Run(ctx, config, func(net.Addr) {})
	})
	cmd.Flags().StringSliceVar(&etcd, "etcd", nil, "be one of several replicas, which keep state and versions in the etcd at these `endpoints`")
	return cmd
}

func agentCommand() *cobra.Command {
	return daemonCommand("agent", "Report a Linux router's routes and hash to the service", "agent.yaml", func(ctx context.Context, path string) error {
		config, err := agent.LoadConfig(path)
		if err == nil {
			err = netns.MoveProcess(config.Namespace)
		}
		if err != nil {
			return err
		}
		return agent.Run(ctx, config, func() {})
	})
}
