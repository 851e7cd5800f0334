package switchd

import (
	"context"
	"sync"
	"time"

	"volur/dataplane"
	"volur/dataplane/drop"
	"volur/internal/machine"
	"volur/switchd/control"
	"volur/topo/graph"
)

// An externalDrop says where and why frames were lost outside the dataplane, before any worker saw them.
type externalDrop struct {
	direction graph.Direction
	reason    drop.Reason
}

// accounting turns the dataplane's counters into the statistics that the operator sees.
type accounting struct {
	config *Config
	plane  *dataplane.Plane
	checks *checks
	// roundTrip is the lab's, in model time.
	roundTrip time.Duration
	// externalDrops reads counters that cannot be reset.
	externalDrops func() map[externalDrop]uint64

	mutex                sync.Mutex
	lastReset            time.Time
	externalDropsAtReset map[externalDrop]uint64
	contention           contentionMeter
	// isAfterRestart says that switchd has restarted since the last reset, and has lost the earlier counts.
	isAfterRestart bool
}

func newAccounting(config *Config, plane *dataplane.Plane, checks *checks) *accounting {
	a := &accounting{
		roundTrip:     config.Topology.RoundTrip(),
		config:        config,
		plane:         plane,
		checks:        checks,
		externalDrops: func() map[externalDrop]uint64 { return nil },
		lastReset:     time.Now(),
	}
	a.sampleContention()
	return a
}

// watchContention samples the contention for CPUs until ctx ends.
func (a *accounting) watchContention(ctx context.Context) {
	ticker := time.NewTicker(contentionWindow)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			a.mutex.Lock()
			a.sampleContention()
			a.mutex.Unlock()
		case <-ctx.Done():
			return
		}
	}
}

func (a *accounting) sampleContention() {
	a.contention.add(contentionSample{at: time.Now(), pressure: machine.ReadCPUPressure(), frames: a.plane.Received()})
}

func (a *accounting) hasRestarted() bool {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	return a.isAfterRestart
}

// includeExternalDrops adds the drops that read counts from now on to the statistics.
func (a *accounting) includeExternalDrops(read func() map[externalDrop]uint64) {
	a.externalDrops = read
	a.externalDropsAtReset = read()
}

// read returns the statistics since the last reset. If reset is true, it then starts them from zero.
func (a *accounting) read(reset bool) (control.Stats, error) {
	a.mutex.Lock()
	defer a.mutex.Unlock()

	if reset {
		a.sampleContention()
	}
	counts, err := a.plane.Stats(reset)
	if err != nil {
		return control.Stats{}, err
	}
	externalDrops := a.externalDrops()
	elapsed := time.Since(a.lastReset)
	for drop, total := range externalDrops {
		sinceReset := total - min(total, a.externalDropsAtReset[drop])
		counts.Links[drop.direction.Index()].Drops[drop.reason] += sinceReset
		counts.Received += sinceReset
	}

	stats := a.newStats(counts, elapsed)
	a.checks.addTo(&stats)
	if a.isAfterRestart {
		stats.Faithful = false
		stats.Problems = append(stats.Problems,
			"switchd has started again, and what was lost before that is not counted")
	}
	if reset {
		a.lastReset = time.Now()
		a.externalDropsAtReset = externalDrops
		a.isAfterRestart = false
		a.contention.reset()
	}
	return stats, nil
}

func (a *accounting) newStats(counts *dataplane.Stats, elapsed time.Duration) control.Stats {
	config := a.config
	buffers := counts.Buffers
	stats := control.Stats{
		Seconds:         elapsed.Seconds(),
		Busy:            counts.Busy.Seconds() / max(elapsed, 1).Seconds() / float64(config.Workers),
		FramesIn:        counts.Carried + counts.Received + counts.Generated,
		FramesOut:       counts.Sent + counts.Consumed,
		InFlight:        counts.InFlight,
		MadeBySwitches:  counts.Generated,
		TakenBySwitches: counts.Consumed,
		Drops:           map[string]uint64{},
		Links:           []control.LinkStats{},
		Lateness: control.Lateness{
			P50NS:       latenessQuantile(counts, 0.5),
			P99NS:       latenessQuantile(counts, 0.99),
			MaxNS:       latenessQuantile(counts, 1),
			ToleranceNS: int64(dataplane.Tolerance(a.roundTrip, config.Scale)),
			RoundTripNS: int64(a.roundTrip) * int64(config.Scale),
			Late:        counts.Late,
		},
		Contention: a.contention.total(),
		Buffers: control.Buffers{
			Total:   buffers.Total,
			Free:    buffers.Free,
			InRings: buffers.InRings,
			Held:    buffers.Held,
			Leaked:  buffers.Total - buffers.Free - buffers.InRings - buffers.Held,
		},
	}
	for i := range counts.Links {
		addLinkStats(&stats, config.Topology, graph.DirectionAt(i), &counts.Links[i])
	}
	stats.Problems = faithfulnessProblems(&stats, counts)
	stats.Faithful = len(stats.Problems) == 0
	return stats
}

// addLinkStats adds the drops of one link direction to the totals, and lists the direction if it has seen a frame.
func addLinkStats(stats *control.Stats, t *graph.Topology, d graph.Direction, counters *dataplane.LinkCounters) {
	from, to := t.Ends(d)
	link := control.LinkStats{
		From:              from,
		To:                to,
		Parallel:          t.Links[d.Link].Parallel,
		Frames:            counters.Frames,
		Bytes:             counters.Bytes,
		ECNMarked:         counters.Marked,
		QueueBytes:        counters.Queue,
		LongestQueueBytes: counters.LongestQueue,
		Drops:             map[string]uint64{},
	}
	for i, count := range counters.Drops {
		reason := drop.Reason(i)
		stats.Drops[reason.String()] += count
		if count > 0 {
			link.Drops[reason.String()] = count
		}
		if reason.ByMachine() {
			stats.MachineDrops += count
		}
	}
	if link.Frames > 0 || len(link.Drops) > 0 {
		stats.Links = append(stats.Links, link)
	}
}

// latenessQuantile returns a quantile of the frames' lateness in nanoseconds, rounded up to a power of two.
func latenessQuantile(counts *dataplane.Stats, quantile float64) int64 {
	var total uint64
	for _, count := range counts.Lateness {
		total += count
	}

	var cumulative uint64
	for bucket, count := range counts.Lateness {
		cumulative += count
		if total > 0 && float64(cumulative) >= quantile*float64(total) {
			return 1 << bucket
		}
	}
	return 0
}
