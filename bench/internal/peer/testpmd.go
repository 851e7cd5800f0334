package peer

import (
	"context"
	"fmt"

	"volur/internal/machine"
)

// testpmd is DPDK's test application in io mode, which touches no frame.
type testpmd struct {
	// busyPoll turns on busy polling with deferred interrupts, as DPDK's guide advises. That is not faster on every
	// rig, so both settings are measured.
	busyPoll bool
}

func (p testpmd) start(ctx context.Context, s *Site) error {
	busyBudget := 0
	if p.busyPoll {
		busyBudget = 64
		deferInterrupts := map[string]string{"napi_defer_hard_irqs": "2", "gro_flush_timeout": "200000"}
		for _, name := range []string{s.In, s.Out} {
			if err := setSysfs(s.Enter, name, deferInterrupts); err != nil {
				return err
			}
		}
	}

	// Lcore 0 is the main thread. It only sleeps, but must be given a CPU.
	lcores := fmt.Sprintf("0@%d", machine.CPUs()[0])
	for i, cpu := range s.CPUs {
		lcores += fmt.Sprintf(",%d@%d", i+1, cpu)
	}

	queues := len(s.CPUs)
	line := "dpdk-testpmd --no-pci --no-shconf --no-telemetry --no-huge -m 512 --lcores " + lcores
	for i, name := range []string{s.In, s.Out} {
		line += fmt.Sprintf(" --vdev net_af_xdp%d,iface=%s,queue_count=%d,busy_budget=%d", i, name, queues, busyBudget)
	}
	line += " -- --forward-mode=io --auto-start --stats-period=600 --no-mlockall --burst=64"
	line += fmt.Sprintf(" --total-num-mbufs=%d --nb-cores=%d --rxq=%[2]d --txq=%[2]d", 16384*queues, queues)
	return s.spawnForwarder(s.command(ctx, line), testpmdThreads)
}
