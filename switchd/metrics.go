package switchd

import (
	"volur/internal/localapi/metrics"
	"volur/switchd/control"
	"volur/topo/graph"
)

func (f *fabric) metrics(put metrics.Put) error {
	s, err := f.books.read(false)
	status := f.status()
	put("switchd_state_version", "The version of the switches' state.", float64(status.Version))
	put("switchd_faithful", "1 unless the machine has dropped or held up frames.", metrics.Truth(s.Faithful))
	put("switchd_frames_in_total", "Frames that came in or were made by switches.", float64(s.FramesIn))
	put("switchd_frames_out_total", "Frames that left or were for a switch.", float64(s.FramesOut))
	put("switchd_frames_in_flight", "Frames that are queued or on a link.", float64(s.InFlight))
	put("switchd_late_frames_total", "Frames that left later than the tolerance.", float64(s.Lateness.Late))
	put("switchd_busy_seconds_total", "The mean time that a worker has spent on frames.", s.Busy*s.Seconds)
	put("switchd_faults", "Injected faults that have not ended.", float64(len(f.faults.list())))
	for reason, count := range s.Drops {
		put("switchd_drops_total", "Dropped frames.", float64(count), "reason", reason)
	}
	for _, link := range status.Links {
		put("link_up", "1 unless the link is down.", metrics.Truth(link.Up), "a", link.A, "b", graph.WithParallel(link.B, link.Parallel))
	}
	for _, link := range s.Links {
		from := link.From
		to := graph.WithParallel(link.To, link.Parallel)
		put("link_frames_total", "Frames that got past the queue.", float64(link.Frames), "from", from, "to", to)
		put("link_bytes_total", "Bytes that got past the queue.", float64(link.Bytes), "from", from, "to", to)
		put("link_marked_total", "Frames marked for congestion.", float64(link.ECNMarked), "from", from, "to", to)
		put("link_queue_bytes", "The queue's length.", float64(link.QueueBytes), "from", from, "to", to)
		for reason, count := range link.Drops {
			put("link_drops_total", "Frames dropped on the link, or at its end.", float64(count), "from", from, "to", to, "reason", reason)
		}
	}
	for _, peer := range status.Peers {
		put("switchd_peer_up", "1 while another machine is heard.", metrics.Truth(peer.State == control.PeerUp), "address", peer.Address.String())
	}
	return err
}
