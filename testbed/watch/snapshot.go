package watch

import (
	"slices"
	"time"

	"volur/dataplane/packet"
	"volur/service/localize"
	"volur/switchd/control"
	"volur/topo/graph"
)

// Snapshot is the state of a lab at one time. Its rates are means over the time since the previous snapshot.
type Snapshot struct {
	Time time.Time `json:"time"`
	// State is the lab's state, as in lab.Info.
	State string `json:"state"`
	// Daemons has the process ID of each daemon that is running.
	Daemons map[string]int `json:"daemons"`
	// Warning says why the run is not faithful, or why the switches' counters cannot be read. Otherwise it is "".
	Warning         string  `json:"warning"`
	FramesPerSecond float64 `json:"frames_per_s"`
	// Drops counts dropped frames by reason.
	Drops map[string]uint64 `json:"drops"`
	// Links has the topology's links, in the topology's order.
	Links    []Link                `json:"links"`
	Faults   []control.FaultStatus `json:"faults"`
	Suspects []localize.Suspect    `json:"suspects"`
	// Congested and Delayed are the links that the localiser's verdict names beside its suspects.
	Congested []localize.Congestion `json:"congested,omitempty"`
	Delayed   []localize.Delay      `json:"delayed,omitempty"`
}

// Link is a link and its traffic. In each array, index 0 is the direction from A to B, and 1 is from B to A.
type Link struct {
	control.Link
	BitsPerSecond [2]float64 `json:"bits_per_s"`
	// Load is the share of the link's rate that is in use.
	Load [2]float64 `json:"load"`
	// Queue is the share of the egress queue's buffer that is in use.
	Queue [2]float64 `json:"queue"`
	// Loss is the share of the frames offered to the link that it dropped.
	Loss [2]float64 `json:"loss"`
}

// Name returns the link's two ends, in the form that `volur fault add link` takes.
func (l Link) Name() string { return l.A + " " + graph.WithParallel(l.B, l.Parallel) }

// A direction identifies one direction of a link.
type direction struct {
	from, to string
	parallel int
}

func statsByDirection(stats control.Stats) map[direction]control.LinkStats {
	byDirection := map[direction]control.LinkStats{}
	for _, link := range stats.Links {
		byDirection[direction{link.From, link.To, link.Parallel}] = link
	}
	return byDirection
}

// setRates fills in the snapshot's traffic figures and warning from two readings of the switches' counters.
func (s *Snapshot) setRates(links []control.Link, before, after control.Stats, scale int) {
	countersWereReset := after.Seconds < before.Seconds || after.FramesIn < before.FramesIn
	if countersWereReset {
		before = control.Stats{}
	}
	seconds := max(1e-3, after.Seconds-before.Seconds)

	s.FramesPerSecond = float64(after.FramesIn-before.FramesIn) / seconds
	s.Drops = after.Drops
	s.Warning = ""
	if !after.Faithful {
		s.Warning = control.DescribeFaithfulness(after)
	}

	linksBefore := statsByDirection(before)
	linksAfter := statsByDirection(after)
	s.Links = make([]Link, len(links))
	for i, link := range links {
		s.Links[i].Link = link
		for side, d := range []direction{{link.A, link.B, link.Parallel}, {link.B, link.A, link.Parallel}} {
			shape := link.Shape
			if side == 1 && link.Reverse != nil {
				shape = *link.Reverse
			}
			s.Links[i].setRates(side, shape.Scaled(scale), linksBefore[d], linksAfter[d], seconds)
		}
	}
}

// clearRates shows the lab as idle, for when switchd's counters cannot be read. Links keep their state.
func (s *Snapshot) clearRates() {
	s.FramesPerSecond = 0
	s.Links = slices.Clone(s.Links)
	for i, link := range s.Links {
		s.Links[i] = Link{Link: link.Link}
	}
}

// setRates fills in one direction's figures from two readings of its counters, taken seconds apart.
func (l *Link) setRates(side int, shape graph.Shape, before, after control.LinkStats, seconds float64) {
	frames := float64(after.Frames) - float64(before.Frames)
	bytesOnWire := float64(after.Bytes) - float64(before.Bytes) + frames*packet.WireOverhead
	l.BitsPerSecond[side] = max(0, 8*bytesOnWire/seconds)
	if shape.Rate > 0 {
		l.Load[side] = min(1, l.BitsPerSecond[side]/float64(shape.Rate))
	}
	l.Queue[side] = float64(after.QueueBytes) / float64(shape.Buffer)

	dropped := 0.0
	for reason, count := range after.Drops {
		dropped += max(0, float64(count)-float64(before.Drops[reason]))
	}
	l.Loss[side] = dropped / max(1, frames+dropped)
}
