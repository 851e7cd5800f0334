package control

import (
	"maps"
	"slices"
)

// A distributed lab has a switchd on each machine. The functions in this file merge their answers into one.

// MergeStatuses merges one or more statuses. A link is up only if every switchd says so.
func MergeStatuses(all []Status) Status {
	merged := all[0]
	for _, status := range all[1:] {
		merged.Version = max(merged.Version, status.Version)
		merged.HugePages = merged.HugePages && status.HugePages
		merged.Peers = nil
		merged.Checks = append(merged.Checks, status.Checks...)
		merged.Warnings = append(merged.Warnings, status.Warnings...)
		addCounts(merged.Modes, status.Modes)
		for i := range merged.Links {
			merged.Links[i].Up = merged.Links[i].Up && status.Links[i].Up
		}
	}
	return merged
}

func addCounts[N int | uint64](sums, more map[string]N) {
	for name, count := range more {
		sums[name] += count
	}
}

// MergeFaults lists each fault once, in order of ID, with the sum of its hits. The result is never nil.
func MergeFaults(lists [][]FaultStatus) []FaultStatus {
	byID := map[int]FaultStatus{}
	for _, fault := range slices.Concat(lists...) {
		fault.Hits += byID[fault.ID].Hits
		byID[fault.ID] = fault
	}

	merged := []FaultStatus{}
	for _, id := range slices.Sorted(maps.Keys(byID)) {
		merged = append(merged, byID[id])
	}
	return merged
}

// MergeStats adds up the counts, and takes the worst lateness and contention, and the busiest workers.
func MergeStats(all []Stats) Stats {
	merged := Stats{Problems: []string{}, Drops: map[string]uint64{}}
	merged.Contention.HasCPUWait = true
	for _, stats := range all {
		merged.Problems = append(merged.Problems, stats.Problems...)
		merged.Warnings = append(merged.Warnings, stats.Warnings...)
		merged.Seconds = max(merged.Seconds, stats.Seconds)
		merged.Busy = max(merged.Busy, stats.Busy)
		merged.FramesIn += stats.FramesIn
		merged.FramesOut += stats.FramesOut
		merged.InFlight += stats.InFlight
		merged.MachineDrops += stats.MachineDrops
		merged.MadeBySwitches += stats.MadeBySwitches
		merged.TakenBySwitches += stats.TakenBySwitches
		addCounts(merged.Drops, stats.Drops)
		merged.Lateness = mergeLateness(merged.Lateness, stats.Lateness)
		merged.Contention = mergeContention(merged.Contention, stats.Contention)
		merged.Buffers = mergeBuffers(merged.Buffers, stats.Buffers)
	}
	merged.Links = mergeLinkStats(all)
	merged.Faithful = len(merged.Problems) == 0
	return merged
}

func mergeLateness(a, b Lateness) Lateness {
	return Lateness{
		P50NS: max(a.P50NS, b.P50NS),
		P99NS: max(a.P99NS, b.P99NS),
		MaxNS: max(a.MaxNS, b.MaxNS),
		Late:  a.Late + b.Late,
		// These are the same on every machine.
		ToleranceNS: b.ToleranceNS,
		RoundTripNS: b.RoundTripNS,
	}
}

func mergeContention(a, b Contention) Contention {
	return Contention{
		Seconds:    max(a.Seconds, b.Seconds),
		CPUWait:    max(a.CPUWait, b.CPUWait),
		HasCPUWait: a.HasCPUWait && b.HasCPUWait,
		Stolen:     max(a.Stolen, b.Stolen),
	}
}

func mergeBuffers(a, b Buffers) Buffers {
	return Buffers{
		Total:   a.Total + b.Total,
		Free:    a.Free + b.Free,
		InRings: a.InRings + b.InRings,
		Held:    a.Held + b.Held,
		Leaked:  a.Leaked + b.Leaked,
	}
}

// mergeLinkStats lists each link direction once, in order of first appearance. The result is never nil.
func mergeLinkStats(all []Stats) []LinkStats {
	type direction struct {
		from, to string
		parallel int
	}
	merged := []LinkStats{}
	indexOf := map[direction]int{}
	for _, stats := range all {
		for _, link := range stats.Links {
			key := direction{link.From, link.To, link.Parallel}
			if _, isKnown := indexOf[key]; !isKnown {
				indexOf[key] = len(merged)
				empty := LinkStats{From: link.From, To: link.To, Parallel: link.Parallel, Drops: map[string]uint64{}}
				merged = append(merged, empty)
			}

			sum := &merged[indexOf[key]]
			sum.Frames += link.Frames
			sum.Bytes += link.Bytes
			sum.ECNMarked += link.ECNMarked
			sum.QueueBytes = max(sum.QueueBytes, link.QueueBytes)
			sum.LongestQueueBytes = max(sum.LongestQueueBytes, link.LongestQueueBytes)
			addCounts(sum.Drops, link.Drops)
		}
	}
	return merged
}
