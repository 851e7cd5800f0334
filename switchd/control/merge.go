package control

import (
	"cmp"
	"maps"
	"slices"
)

// The functions here make one account of those that the switchds of a lab give.

// MergeStatuses takes one or more. A link is up if all hold it to be.
func MergeStatuses(all []Status) Status {
	merged := all[0]
	for _, s := range all[1:] {
		merged.Version = max(merged.Version, s.Version)
		merged.HugePages = merged.HugePages && s.HugePages
		merged.Peers = nil
		addCounts(merged.Modes, s.Modes)
		for i := range merged.Links {
			merged.Links[i].Up = merged.Links[i].Up && s.Links[i].Up
		}
	}
	return merged
}

func addCounts[N int | uint64](sums, more map[string]N) {
	for name, count := range more {
		sums[name] += count
	}
}

// MergeFaults adds up the hits of each.
func MergeFaults(lists [][]FaultStatus) []FaultStatus {
	byID := map[int]FaultStatus{}
	for _, f := range slices.Concat(lists...) {
		f.Hits += byID[f.ID].Hits
		byID[f.ID] = f
	}
	return append([]FaultStatus{}, slices.SortedFunc(maps.Values(byID), func(a, b FaultStatus) int { return cmp.Compare(a.ID, b.ID) })...)
}

// MergeStats adds up the counts, and takes the worst lateness and the busiest workers.
func MergeStats(all []Stats) Stats {
	m := Stats{Problems: []string{}, Drops: map[string]uint64{}, Links: []LinkStats{}}
	type direction struct {
		from, to string
		parallel int
	}
	indexOf := map[direction]int{}
	for _, s := range all {
		m.Problems, m.Seconds, m.Busy = append(m.Problems, s.Problems...), max(m.Seconds, s.Seconds), max(m.Busy, s.Busy)
		m.FramesIn = m.FramesIn + s.FramesIn
		m.FramesOut = m.FramesOut + s.FramesOut
		m.InFlight = m.InFlight + s.InFlight
		m.MachineDrops = m.MachineDrops + s.MachineDrops
		m.MadeBySwitches = m.MadeBySwitches + s.MadeBySwitches
		m.TakenBySwitches = m.TakenBySwitches + s.TakenBySwitches
		addCounts(m.Drops, s.Drops)
		was, late := m.Lateness, s.Lateness
		m.Lateness = Lateness{max(was.P50NS, late.P50NS), max(was.P99NS, late.P99NS), max(was.MaxNS, late.MaxNS), late.ToleranceNS, was.Late + late.Late}
		had, b := m.Buffers, s.Buffers
		m.Buffers = Buffers{had.Total + b.Total, had.Free + b.Free, had.InRings + b.InRings, had.Held + b.Held, had.Leaked + b.Leaked}
		for _, link := range s.Links {
			key := direction{link.From, link.To, link.Parallel}
			if _, isKnown := indexOf[key]; !isKnown {
				indexOf[key] = len(m.Links)
				m.Links = append(m.Links, LinkStats{From: link.From, To: link.To, Parallel: link.Parallel, Drops: map[string]uint64{}})
			}
			sum := &m.Links[indexOf[key]]
			sum.Frames = sum.Frames + link.Frames
			sum.Bytes = sum.Bytes + link.Bytes
			sum.ECNMarked = sum.ECNMarked + link.ECNMarked
			sum.LongestQueueBytes = max(sum.LongestQueueBytes, link.LongestQueueBytes)
			sum.QueueBytes = max(sum.QueueBytes, link.QueueBytes)
			addCounts(sum.Drops, link.Drops)
		}
	}
	m.Faithful = len(m.Problems) == 0
	return m
}
