package peer

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"volur/internal/machine"
)

// command keeps a peer's files in the site's folder. Without libxdp's dispatcher its XDP program
// is attached directly, which is faster and pins nothing.
func (s *Site) command(ctx context.Context, line string) *exec.Cmd {
	words := strings.Fields(line)
	cmd := exec.CommandContext(context.WithoutCancel(ctx), words[0], words[1:]...)
	cmd.Dir = s.Folder
	cmd.Env = append(os.Environ(), "LIBXDP_SKIP_DISPATCHER=1")
	for _, variable := range []string{"OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR", "RUNTIME_DIRECTORY"} {
		cmd.Env = append(cmd.Env, variable+"="+s.Folder)
	}
	return cmd
}

// startOVS follows "Open vSwitch with AF_XDP": the userspace datapath, native XDP and a pinned
// poll-mode thread. Its one rule matches only the port, which is the least work that it can do.
func startOVS(ctx context.Context, s *Site) error {
	if err := s.run(s.command(ctx, "ovsdb-tool create conf.db")); err != nil {
		return err
	}
	if err := s.spawn(s.command(ctx, "ovsdb-server conf.db --remote=punix:db.sock")); err != nil {
		return err
	}
	const control = "ovs-vsctl --retry --timeout=20 "
	if err := s.run(s.command(ctx, control+"--no-wait init -- set Open_vSwitch . other_config:pmd-cpu-mask=0x"+cpuMask(s.CPUs))); err != nil {
		return err
	}
	if err := s.spawn(s.command(ctx, "ovs-vswitchd")); err != nil {
		return err
	}
	bridge := "add-br br0 -- set bridge br0 datapath_type=netdev fail_mode=secure"
	for i, name := range []string{s.In, s.Out} {
		bridge += fmt.Sprintf(" -- add-port br0 %s -- set interface %[1]s type=afxdp ofport_request=%d options:xdp-mode=native options:n_rxq=%d", name, i+1, len(s.CPUs))
	}
	if err := s.run(s.command(ctx, control+bridge)); err != nil {
		return err
	}
	return s.run(s.command(ctx, "ovs-ofctl add-flow br0 in_port=1,actions=output:2"))
}

// testpmd forwards in io mode, which touches no frame. Its guide advises busy polling with
// deferred interrupts, and that is not the faster on every rig, so both are there to compare.
type testpmd struct {
	busyPoll bool
}

func (p testpmd) start(ctx context.Context, s *Site) error {
	budget := 0
	if p.busyPoll {
		budget = 64
		for _, name := range []string{s.In, s.Out} {
			if err := setSysfs(s.Enter, name, map[string]string{"napi_defer_hard_irqs": "2", "gro_flush_timeout": "200000"}); err != nil {
				return err
			}
		}
	}
	// Its main thread only sleeps, but wants a CPU by name.
	cores := fmt.Sprintf("0@%d", machine.CPUs()[0])
	for i, cpu := range s.CPUs {
		cores += fmt.Sprintf(",%d@%d", i+1, cpu)
	}
	line := "dpdk-testpmd --no-pci --no-shconf --no-telemetry --no-huge -m 512 --lcores " + cores
	for i, name := range []string{s.In, s.Out} {
		line += fmt.Sprintf(" --vdev net_af_xdp%d,iface=%s,queue_count=%d,busy_budget=%d", i, name, len(s.CPUs), budget)
	}
	line += fmt.Sprintf(" -- --forward-mode=io --auto-start --stats-period=600 --no-mlockall --burst=64 --total-num-mbufs=%d --nb-cores=%d --rxq=%[2]d --txq=%[2]d", 16384*len(s.CPUs), len(s.CPUs))
	return s.spawn(s.command(ctx, line))
}
