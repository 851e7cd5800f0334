package switchd

import (
	"slices"

	"volur/internal/localapi/metrics"
	"volur/switchd/control"
	"volur/topo/graph"
)

// metrics gives switchd's Prometheus metrics.
func (f *fabric) metrics(put metrics.Put) error {
	stats, err := f.accounting.read(false)
	status := f.status()

	put("switchd_state_version", "The version of the switches' state.", float64(status.Version))
	put("switchd_faithful", "1 unless the machine has dropped or held up frames.", metrics.FromBool(stats.Faithful))
	put("switchd_frames_in_total", "Frames that came in or were made by switches.", float64(stats.FramesIn))
	put("switchd_frames_out_total", "Frames that left or were for a switch.", float64(stats.FramesOut))
	put("switchd_frames_in_flight", "Frames that are queued or on a link.", float64(stats.InFlight))
	put("switchd_late_frames_total", "Frames that left later than the tolerance.", float64(stats.Lateness.Late))
	put("switchd_busy_seconds_total", "The mean time that a worker has spent on frames.", stats.Busy*stats.Seconds)
	put("switchd_faults", "Injected faults that have not ended.", float64(len(f.faults.list())))
	for reason, count := range stats.Drops {
		put("switchd_drops_total", "Dropped frames.", float64(count), "reason", reason)
	}

	for _, link := range status.Links {
		b := graph.WithParallel(link.B, link.Parallel)
		put("link_up", "1 unless the link is down.", metrics.FromBool(link.Up), "a", link.A, "b", b)
	}
	for _, link := range stats.Links {
		putLinkMetrics(put, link)
	}

	for _, peer := range status.Peers {
		isUp := metrics.FromBool(peer.State == control.PeerUp)
		put("switchd_peer_up", "1 while another machine's keepalives arrive.", isUp, "address", peer.Address.String())
	}
	return err
}

func putLinkMetrics(put metrics.Put, link control.LinkStats) {
	ends := []string{"from", link.From, "to", graph.WithParallel(link.To, link.Parallel)}
	put("link_frames_total", "Frames that got past the queue.", float64(link.Frames), ends...)
	put("link_bytes_total", "Bytes that got past the queue.", float64(link.Bytes), ends...)
	put("link_marked_total", "Frames marked for congestion.", float64(link.ECNMarked), ends...)
	put("link_queue_bytes", "The queue's length.", float64(link.QueueBytes), ends...)
	for reason, count := range link.Drops {
		labels := slices.Concat(ends, []string{"reason", reason})
		put("link_drops_total", "Frames dropped on the link, or at its end.", float64(count), labels...)
	}
}
