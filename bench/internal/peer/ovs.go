package peer

import (
	"context"
	"fmt"
)

var ovsTools = []string{"ovs-vswitchd", "ovsdb-server", "ovsdb-tool", "ovs-vsctl", "ovs-ofctl"}

// startOVS follows the guide "Open vSwitch with AF_XDP": the userspace datapath, native XDP and pinned poll-mode
// threads. Its one rule matches only the input port, which is the least work that it can do.
func startOVS(ctx context.Context, s *Site) error {
	const vsctl = "ovs-vsctl --retry --timeout=20 "

	if err := s.run(s.command(ctx, "ovsdb-tool create conf.db")); err != nil {
		return err
	}
	if err := s.spawn(s.command(ctx, "ovsdb-server conf.db --remote=punix:db.sock")); err != nil {
		return err
	}
	pinThreads := "--no-wait init -- set Open_vSwitch . other_config:pmd-cpu-mask=0x" + cpuMask(s.CPUs)
	if err := s.run(s.command(ctx, vsctl+pinThreads)); err != nil {
		return err
	}
	if err := s.spawnForwarder(s.command(ctx, "ovs-vswitchd"), ovsThreads); err != nil {
		return err
	}

	addBridge := "add-br br0 -- set bridge br0 datapath_type=netdev fail_mode=secure"
	for i, name := range []string{s.In, s.Out} {
		addBridge += fmt.Sprintf(" -- add-port br0 %s -- set interface %[1]s type=afxdp ofport_request=%d", name, i+1)
		addBridge += fmt.Sprintf(" options:xdp-mode=native options:n_rxq=%d", len(s.CPUs))
	}
	if err := s.run(s.command(ctx, vsctl+addBridge)); err != nil {
		return err
	}
	return s.run(s.command(ctx, "ovs-ofctl add-flow br0 in_port=1,actions=output:2"))
}
