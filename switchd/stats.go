package switchd

import (
	"fmt"
	"sync"
	"time"

	"volur/dataplane"
	"volur/dataplane/drop"
	"volur/switchd/control"
	"volur/topo/graph"
)

const (
	// A run is not faithful if its late frames exceed both of these limits. A few late frames are allowed in any run,
	// since every machine stalls now and then.
	maxLateShare  = 0.02
	maxLateFrames = 100
	// A run is not faithful if a worker was saturated for longer than this.
	maxSaturatedTime = 250 * time.Millisecond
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
	// externalDrops reads counters that cannot be reset.
	externalDrops func() map[externalDrop]uint64

	mutex                sync.Mutex
	lastReset            time.Time
	externalDropsAtReset map[externalDrop]uint64
	// isAfterRestart says that switchd has restarted since the last reset, and has lost the earlier counts.
	isAfterRestart bool
}

func newAccounting(config *Config, plane *dataplane.Plane) *accounting {
	return &accounting{
		config:        config,
		plane:         plane,
		externalDrops: func() map[externalDrop]uint64 { return nil },
		lastReset:     time.Now(),
	}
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

	stats := newStats(a.config, counts, elapsed)
	if a.isAfterRestart {
		stats.Faithful = false
		stats.Problems = append(stats.Problems,
			"switchd has started again, and what was lost before that is not counted")
	}
	if reset {
		a.lastReset = time.Now()
		a.externalDropsAtReset = externalDrops
		a.isAfterRestart = false
	}
	return stats, nil
}

func newStats(config *Config, counts *dataplane.Stats, elapsed time.Duration) control.Stats {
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
			ToleranceNS: int64(dataplane.Tolerance(config.Scale)),
			Late:        counts.Late,
		},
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

// faithfulnessProblems lists the reasons why a run is not faithful.
func faithfulnessProblems(stats *control.Stats, counts *dataplane.Stats) []string {
	problems := []string{}
	if stats.MachineDrops > 0 {
		problems = append(problems,
			fmt.Sprintf("the machine dropped %d frames that the model would have carried", stats.MachineDrops))
	}
	if counts.Late > maxLateFrames && float64(counts.Late) > maxLateShare*float64(counts.Sent) {
		tolerance := time.Duration(stats.Lateness.ToleranceNS)
		problems = append(problems,
			fmt.Sprintf("%d of %d frames left more than %v late", counts.Late, counts.Sent, tolerance))
	}
	if counts.Saturated > maxSaturatedTime {
		problems = append(problems,
			fmt.Sprintf("a worker had no rest for %v", counts.Saturated.Round(100*time.Millisecond)))
	}
	return problems
}
