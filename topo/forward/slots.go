package forward

import (
	"cmp"
	"slices"
)

// buckets is roughly how many slots a resilient group has, and roughly the most that a weighted group has.
const buckets = 256

// A candidate is something to which slots can be given: a member of a group, or a port of a LAG.
type candidate struct {
	// slot is what its slots hold: a port, or lagFlag and the index of a LAG.
	slot uint16
	// id is its first port, which stays the same when other candidates come and go.
	id     uint16
	weight uint64
	live   bool
	detour bool
}

// newEntry compiles one of the groups of s.
func newEntry(s *State, group Group) Entry {
	if len(group) == 0 {
		return Entry{fixed: Local}
	}
	if s.Kind == Threshold || s.Kind == Opaque {
		return newThresholdEntry(s, group)
	}

	var e Entry
	members := make([]candidate, len(group))
	for i, member := range group {
		members[i] = e.addMember(s, member)
	}
	slots := fillSlots(s.Kind, members)
	switch {
	case len(slots) == 0:
		return Entry{fixed: NoRoute}
	case slices.Min(slots) == slices.Max(slots) && slots[0]&lagFlag == 0:
		return Entry{fixed: int(slots[0])}
	}
	e.members = newSlotTable(slots)
	return e
}

// addMember returns the candidate for a member. If the member has several live ports, it adds their table to e.lags.
func (e *Entry) addMember(s *State, member Member) candidate {
	c := candidate{id: member.Ports[0], detour: member.Role == Detour}
	ports := make([]candidate, len(member.Ports))
	livePorts := 0
	for i, port := range member.Ports {
		ports[i] = candidate{slot: port, id: port, weight: s.Ports[port].Weight}
		if member.Role != Withdrawn && !s.Ports[port].Down {
			ports[i].live = true
			livePorts++
			c.slot = port
			c.weight += ports[i].weight
		}
	}
	c.live = livePorts > 0
	c.weight = cmp.Or(member.Weight, c.weight)

	if livePorts > 1 {
		c.slot = lagFlag | uint16(len(e.lags))
		e.lags = append(e.lags, newSlotTable(fillSlots(s.Kind, ports)))
	}
	return c
}

// fillSlots shares the slots of a slotTable among the live candidates, as the kind of group prescribes.
func fillSlots(kind GroupKind, all []candidate) []uint16 {
	live := slices.DeleteFunc(slices.Clone(all), func(c candidate) bool { return !c.live })
	switch {
	case len(live) == 0:
		return nil
	case kind == Resilient:
		return resilientSlots(all, live)
	case kind == Weighted || kind == WCMP:
		return weightedSlots(live)
	}
	slots := make([]uint16, len(live))
	for i, c := range live {
		slots[i] = c.slot
	}
	return slots
}

// resilientSlots gives each bucket a fixed order of preference. Its first choice is a member of the healthy fabric,
// and the buckets are dealt out evenly among those. If that member is not live, rendezvous hashing picks another.
func resilientSlots(all, live []candidate) []uint16 {
	healthy := slices.DeleteFunc(slices.Clone(all), func(c candidate) bool { return c.detour })
	if len(healthy) == 0 {
		healthy = []candidate{{live: false}} // Rendezvous hashing then picks for every bucket.
	}
	bucketsEach := max(1, buckets/len(healthy))
	slots := make([]uint16, bucketsEach*len(healthy))
	for bucket := range slots {
		chosen := healthy[bucket%len(healthy)]
		if !chosen.live {
			chosen = rendezvous(bucket, live)
		}
		slots[bucket] = chosen.slot
	}
	return slots
}

// rendezvous returns the candidate whose hash with the bucket is highest.
func rendezvous(bucket int, live []candidate) candidate {
	score := func(c candidate) uint64 { return splitMix(uint64(bucket)<<16 | uint64(c.id)) }
	best := live[0]
	for _, c := range live[1:] {
		if score(c) > score(best) {
			best = c
		}
	}
	return best
}

// weightedSlots gives each candidate slots in proportion to its weight, and at least one.
func weightedSlots(live []candidate) []uint16 {
	var divisor, total uint64
	for _, c := range live {
		divisor = gcd(divisor, c.weight)
		total += c.weight
	}
	// The shares are exact unless that would take too many slots.
	weightPerSlot := max(divisor, (total+buckets-1)/buckets, 1)

	var slots []uint16
	for _, c := range live {
		count := max(1, (c.weight+weightPerSlot/2)/weightPerSlot)
		slots = append(slots, slices.Repeat([]uint16{c.slot}, int(count))...)
	}
	return slots
}

func gcd(a, b uint64) uint64 {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}
