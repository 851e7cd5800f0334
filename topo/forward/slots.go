package forward

import (
	"cmp"
	"slices"
)

// A candidate is a member of a group or of a LAG.
type candidate struct {
	outcome uint16
	name    uint16 // its first port, which stays the same when others come and go
	weight  uint64
	live    bool
	detour  bool
}

func newEntry(s *State, group Group) Entry {
	if len(group) == 0 {
		return Entry{only: Local}
	}
	if s.Kind == Threshold || s.Kind == Opaque {
		return newThresholdEntry(s, group)
	}
	var e Entry
	members := make([]candidate, len(group))
	for i, member := range group {
		members[i] = e.addMember(s, member)
	}
	slots := spread(s.Kind, members)
	switch {
	case len(slots) == 0:
		return Entry{only: NoRoute}
	case slices.Min(slots) == slices.Max(slots) && slots[0]&lagFlag == 0:
		return Entry{only: int(slots[0])}
	}
	e.members = newWheel(slots)
	return e
}

func (e *Entry) addMember(s *State, member Member) candidate {
	c := candidate{name: member.Ports[0], detour: member.Role == Detour}
	ports := make([]candidate, len(member.Ports))
	live := 0
	for i, port := range member.Ports {
		ports[i] = candidate{outcome: port, name: port, weight: s.Ports[port].Weight}
		if member.Role != Withdrawn && !s.Ports[port].Down {
			ports[i].live = true
			c.live = true
			c.outcome = port
			c.weight += ports[i].weight
			live++
		}
	}
	c.weight = cmp.Or(member.Weight, c.weight)
	if live > 1 {
		c.outcome = lagFlag | uint16(len(e.lags))
		e.lags = append(e.lags, newWheel(spread(s.Kind, ports)))
	}
	return c
}

// spread returns the slots of a wheel over the live candidates.
func spread(kind GroupKind, all []candidate) []uint16 {
	live := slices.DeleteFunc(slices.Clone(all), func(c candidate) bool { return !c.live })
	switch {
	case len(live) == 0:
		return nil
	case kind == Resilient:
		return spreadResilient(all, live)
	case kind == Weighted || kind == WCMP:
		return spreadWeighted(live)
	}
	slots := make([]uint16, len(live))
	for i, c := range live {
		slots[i] = c.outcome
	}
	return slots
}

// spreadResilient gives each bucket a fixed order of preference: its home among the members of the
// healthy fabric, dealt out evenly, and then all others by rendezvous hashing.
func spreadResilient(all, live []candidate) []uint16 {
	homes := slices.DeleteFunc(slices.Clone(all), func(c candidate) bool { return c.detour })
	if len(homes) == 0 {
		homes = []candidate{{}}
	}
	slots := make([]uint16, max(1, buckets/len(homes))*len(homes))
	for bucket := range slots {
		chosen := homes[bucket%len(homes)]
		if !chosen.live {
			chosen = rendezvous(bucket, live)
		}
		slots[bucket] = chosen.outcome
	}
	return slots
}

func rendezvous(bucket int, live []candidate) candidate {
	score := func(c candidate) uint64 { return stir(uint64(bucket)<<16 | uint64(c.name)) }
	best := live[0]
	for _, c := range live[1:] {
		if score(c) > score(best) {
			best = c
		}
	}
	return best
}

func spreadWeighted(live []candidate) []uint16 {
	var unit, total uint64
	for _, c := range live {
		unit, total = gcd(unit, c.weight), total+c.weight
	}
	unit = max(unit, (total+buckets-1)/buckets, 1)
	var slots []uint16
	for _, c := range live {
		slots = append(slots, slices.Repeat([]uint16{c.outcome}, int(max(1, (c.weight+unit/2)/unit)))...)
	}
	return slots
}

func gcd(a, b uint64) uint64 {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}
