package peer

import (
	"context"
	"errors"
	"os"
	"path/filepath"

	"volur/internal/machine/reexec"
	"volur/switchd"
	"volur/topo/format"
)

var switchdRole = reexec.Register("bench-switchd", func(ctx context.Context, args []string) error {
	config, err := switchd.LoadConfig(args[0])
	if err != nil {
		return err
	}
	return switchd.Run(ctx, config, func() {})
})

func (s *Site) switchdConfig() switchd.Config {
	return switchd.Config{
		Topology:    s.Chain,
		PlannedMACs: true,
		Tuning:      switchd.Tuning{CPUs: s.CPUs, BusyPoll: s.BusyPoll},
	}
}

func startVolur(ctx context.Context, s *Site) error {
	config := s.switchdConfig()
	for i, name := range []string{s.In, s.Out} {
		config.Ports = append(config.Ports, switchd.Port{Out: s.Chain.TowardsHost(i), Interface: name})
	}
	config.Ports = append(config.Ports, s.Wires...)
	return s.startSwitchd(ctx, config)
}

// startSwitchd runs the same switchd as a lab does, from a config file.
func (s *Site) startSwitchd(ctx context.Context, config switchd.Config) error {
	const topologyFile = "chain.yaml"
	if err := config.Complete(); err != nil {
		return err
	}
	path := filepath.Join(s.Folder, "switchd.yaml")
	err := errors.Join(
		os.WriteFile(filepath.Join(s.Folder, topologyFile), format.YAML(config.Topology), 0o600),
		os.WriteFile(path, config.YAML(topologyFile), 0o600),
	)
	if err != nil {
		return err
	}
	return s.spawn(switchdRole.Command(context.WithoutCancel(ctx), path))
}
