package hostd

import (
	"context"
	"time"
)

const (
	// minPollInterval is under TCP's shortest retransmission timeout, so that a connection has its backup paths
	// before its first timeout.
	minPollInterval = 100 * time.Millisecond
	// maxPollInterval is under the time between two checkpoints with the service.
	maxPollInterval = 400 * time.Millisecond
)

// pollInterval returns the time between two polls. It grows with a lab's scale, as the retransmission timeout does.
func pollInterval(scale int) time.Duration {
	scaled := time.Duration(scale) * time.Millisecond / 2
	return min(max(minPollInterval, scaled), maxPollInterval)
}

// pollLoop runs a round at every interval and at every signal on pollNow, until ctx ends.
func (d *hostd) pollLoop(ctx context.Context) {
	ticker := time.NewTicker(pollInterval(d.config.Scale))
	defer ticker.Stop()

	for ctx.Err() == nil {
		d.runRound(ctx)
		d.prober.Collect()
		select {
		case <-ticker.C:
		case <-d.pollNow:
		case <-ctx.Done():
		}
	}
}

// runRound reads the host programs' counters, and brings every component up to date.
//
// It holds the connection lock throughout. The agreements that it starts wait for that lock, so they choose their ways
// only after the stitches have been given their labels for the new switch state.
func (d *hostd) runRound(ctx context.Context) {
	d.connectionLock.Lock()
	defer d.connectionLock.Unlock()

	network := d.network()
	d.tracker.Poll(network)
	d.tracker.SettleOverdue()
	now := d.tracker.PolledAt()

	if suspectsChanged := d.verdicts.Update(); suspectsChanged {
		d.agreementClient.ClearHoldDowns()
	}
	avoided := d.verdicts.Avoided()

	d.agreementClient.RefreshBackups(ctx, network)
	d.stitches.Refresh()
	d.placements.Refresh(avoided, now.Time)
	if d.portTables != nil {
		d.portTables.Notify(network, avoided)
	}
	d.buffers.Look(d.tracker.Open(), now.Time)
	d.collector.Collect(now)
}
