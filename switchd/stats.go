package switchd

import (
	"fmt"
	"sync"
	"time"

	"volur/dataplane"
	"volur/switchd/control"
	"volur/topo/graph"
)

const (
	// A run is not faithful if more than this share of frames left late, and more than a few:
	// any machine stalls now and then.
	mostLateShare, mostLateFrames = 0.02, 100
	longestSaturation             = 250 * time.Millisecond
)

type unseenDrop struct {
	direction graph.Direction
	reason    dataplane.Reason
}

// books turns the plane's counters into the operator's account.
type books struct {
	config *Config
	plane  *dataplane.Plane
	// unseen counts the frames that were lost before a worker saw them.
	unseen func() map[unseenDrop]uint64

	mutex          sync.Mutex
	since          time.Time
	unseenAtReset  map[unseenDrop]uint64
	isAfterRestart bool
}

func (b *books) read(reset bool) (control.Stats, error) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	census, err := b.plane.Census(reset)
	if err != nil {
		return control.Stats{}, err
	}
	unseen, elapsed := b.unseen(), time.Since(b.since)
	for drop, count := range unseen {
		count -= min(count, b.unseenAtReset[drop])
		census.Lanes[drop.direction.Index()].Drops[drop.reason] += count
		census.Received += count
	}
	s := account(b.config, census, elapsed)
	if b.isAfterRestart {
		s.Faithful = false
		s.Problems = append(s.Problems, "switchd has started again, and what was lost before that is not counted")
	}
	if reset {
		b.since = time.Now()
		b.unseenAtReset = unseen
		b.isAfterRestart = false
	}
	return s, nil
}

func account(config *Config, c *dataplane.Census, elapsed time.Duration) control.Stats {
	buffers := c.Buffers
	s := control.Stats{
		Seconds: elapsed.Seconds(), Busy: c.Busy.Seconds() / max(elapsed, 1).Seconds() / float64(config.Workers),
		FramesIn: c.Carried + c.Received + c.Made, FramesOut: c.Sent + c.Consumed, InFlight: c.InFlight,
		MadeBySwitches: c.Made, TakenBySwitches: c.Consumed, Drops: map[string]uint64{}, Links: []control.LinkStats{},
		Lateness: control.Lateness{
			P50NS: latenessAt(c, 0.5), P99NS: latenessAt(c, 0.99), MaxNS: latenessAt(c, 1),
			ToleranceNS: int64(dataplane.Tolerance(config.Scale)), Late: c.Late,
		},
		Buffers: control.Buffers{
			Total: buffers.Total, Free: buffers.Free, InRings: buffers.InRings, Held: buffers.Held,
			Leaked: buffers.Total - buffers.Free - buffers.InRings - buffers.Held,
		},
	}
	for i := range c.Lanes {
		addLane(&s, config.Topology, graph.DirectionAt(i), &c.Lanes[i])
	}
	s.Problems = problems(&s, c)
	s.Faithful = len(s.Problems) == 0
	return s
}

func addLane(s *control.Stats, t *graph.Topology, d graph.Direction, lane *dataplane.LaneCounters) {
	link := control.LinkStats{
		Parallel: t.Links[d.Link].Parallel, Frames: lane.Frames, Bytes: lane.Bytes,
		ECNMarked: lane.Marked, QueueBytes: lane.Queue, LongestQueueBytes: lane.LongestQueue, Drops: map[string]uint64{},
	}
	link.From, link.To = t.Ends(d)
	for i, count := range lane.Drops {
		reason := dataplane.Reason(i)
		s.Drops[reason.String()] += count
		if count > 0 {
			link.Drops[reason.String()] = count
		}
		if reason.ByMachine() {
			s.MachineDrops += count
		}
	}
	if link.Frames > 0 || len(link.Drops) > 0 {
		s.Links = append(s.Links, link)
	}
}

func latenessAt(c *dataplane.Census, quantile float64) int64 {
	var total, below uint64
	for _, count := range c.Lateness {
		total += count
	}
	for i, count := range c.Lateness {
		below += count
		if total > 0 && float64(below) >= quantile*float64(total) {
			return 1 << i
		}
	}
	return 0
}

func problems(s *control.Stats, c *dataplane.Census) []string {
	found := []string{}
	if s.MachineDrops > 0 {
		found = append(found, fmt.Sprintf("the machine dropped %d frames that the model would have carried", s.MachineDrops))
	}
	if c.Late > mostLateFrames && float64(c.Late) > mostLateShare*float64(c.Sent) {
		found = append(found, fmt.Sprintf("%d of %d frames left more than %v late", c.Late, c.Sent, time.Duration(s.Lateness.ToleranceNS)))
	}
	if c.Saturated > longestSaturation {
		found = append(found, fmt.Sprintf("a worker had no rest for %v", c.Saturated.Round(100*time.Millisecond)))
	}
	return found
}
