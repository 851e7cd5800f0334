package hostd

import (
	"slices"

	"volur/bpf"
	"volur/hostd/control"
	"volur/hostd/internal/kernel"
	"volur/internal/localapi"
	"volur/internal/localapi/metrics"
)

// getStatus returns the daemon's status. It does not take the connection lock, so it never waits for a poll.
// If the host programs' counters cannot be read, it returns the rest along with the error.
func (d *hostd) getStatus(localapi.NoBody) (control.Status, error) {
	counters, err := d.programs.Status()
	status := control.Status{
		Reroute: d.programs.Reroutes(),
		Entries: map[string]int{
			"flows":      countEntries(d.programs.Flows),
			"plans":      countEntries(d.programs.WaySets),
			"aliases":    countEntries(d.programs.Aliases),
			"placements": countEntries(d.programs.Placements),
			"fans":       countEntries(d.programs.PortTables),
		},
		Counters: control.Counters{
			Connections:      counters.Opened,
			TableFull:        counters.Untracked,
			Unplaced:         counters.Unplaced,
			LegsLost:         counters.LegsLost,
			Moves:            counters.Moves,
			MovesUndone:      counters.MovesUndone,
			AgreementsFailed: d.agreementClient.Failures(),
			RejectedUpdates:  d.subscriber.Rejected.Load(),
			StaleUpdates:     d.subscriber.Stale.Load(),
			Queries:          counters.Queries,
			NoPortTable:      counters.PortTablesFull,
			Reattached:       d.attachments.Repairs(),
		},
		Detached: map[string]string{},
	}
	for host := range d.hosts {
		if err := d.attachments.Missing(host); err != nil {
			status.Detached[host] = err.Error()
		}
	}

	if _, snapshot := d.subscriber.Current(); snapshot != nil {
		status.Version = snapshot.Version
		status.SwitchVersion = slices.Max(snapshot.SwitchVersions())
	}
	return status, err
}

// countEntries returns how many entries of a map could be read.
func countEntries[V any](m kernel.Map[V]) (entries int) {
	_ = m.Each(func(bpf.Tuple, *V) { entries++ })
	return entries
}

// putMetrics gives the daemon's status to Prometheus.
func (d *hostd) putMetrics(put metrics.Put) error {
	status, err := d.getStatus(nil)

	put("hostd_state_version", "The version of the switch state that hostd holds.", float64(status.Version))
	for name, entries := range status.Entries {
		put("hostd_table_entries", "Entries in the BPF maps.", float64(entries), "table", name)
	}

	counters := status.Counters
	putCounter := func(name string, value uint64, help string) { put(name, help, float64(value)) }
	putCounter("hostd_connections_total", counters.Connections,
		"Connections that have been tracked, with each end counted on its own.")
	putCounter("hostd_untracked_packets_total", counters.TableFull,
		"Packets of connections for which the BPF map of flows had no room.")
	putCounter("hostd_moves_total", counters.Moves,
		"Moves of connections that had stalled.")
	putCounter("hostd_moves_undone_total", counters.MovesUndone,
		"Moves that were undone because the old path was only slow.")
	putCounter("hostd_agreements_failed_total", counters.AgreementsFailed,
		"Times that the other end of a connection did not agree on backup paths.")
	putCounter("hostd_reattached_total", counters.Reattached,
		"Times that a host was found without the host programs, and got them again.")
	putCounter("hostd_rejected_updates_total", counters.RejectedUpdates,
		"Update datagrams that did not come from the service.")
	return err
}
