package hostdtest

import (
	"errors"
	"time"

	"volur/bpf"
	"volur/hostd/internal/kernel"
	"volur/topo/predict"
)

// Map is a kernel.Map in memory. It is never full. Unlike a real one, it is not safe for concurrent use.
type Map[V any] map[bpf.Tuple]V

// Get looks a key up.
func (m Map[V]) Get(key bpf.Tuple) (V, bool) {
	value, found := m[key]
	return value, found
}

// Has reports whether a key is there.
func (m Map[V]) Has(key bpf.Tuple) bool {
	_, found := m[key]
	return found
}

// Put adds or replaces an entry.
func (m Map[V]) Put(key bpf.Tuple, value V) error {
	m[key] = value
	return nil
}

// Add adds an entry, and fails if its key is there already.
func (m Map[V]) Add(key bpf.Tuple, value V) error {
	if m.Has(key) {
		return errors.New("the key exists")
	}
	return m.Put(key, value)
}

// Delete removes an entry if it is there.
func (m Map[V]) Delete(key bpf.Tuple) {
	delete(m, key)
}

// Each visits a copy of every entry.
func (m Map[V]) Each(visit func(bpf.Tuple, *V)) error {
	for key, value := range m {
		visit(key, &value)
	}
	return nil
}

// Programs imitates the maps and counters of the host programs. A test writes to it what the real programs would.
type Programs struct {
	Flows   Map[bpf.Flow]
	WaySets Map[bpf.WaySet]
	Aliases Map[bpf.Alias]
	// EndedLegs is the queue that NextEndedLeg takes from.
	EndedLegs []bpf.EndedLeg

	opened uint64
}

// NewPrograms returns Programs with empty maps.
func NewPrograms() *Programs {
	return &Programs{Flows: Map[bpf.Flow]{}, WaySets: Map[bpf.WaySet]{}, Aliases: Map[bpf.Alias]{}}
}

// Maps returns the maps in the form that the components take.
func (p *Programs) Maps() kernel.ConnectionMaps {
	return kernel.ConnectionMaps{Flows: p.Flows, WaySets: p.WaySets, Aliases: p.Aliases}
}

// Connect adds the flow of a client that has just sent its SYN. It replaces any earlier flow with the same tuple.
func (p *Programs) Connect(tuple bpf.Tuple) {
	p.opened++
	way := bpf.Way{Port: uint32(tuple.LocalPort)}
	p.Flows[tuple] = bpf.Flow{
		Opened:   kernel.Monotonic(),
		Role:     bpf.RoleClient,
		Isn:      uint32(p.opened),
		BasePort: tuple.LocalPort,
		Way:      way,
		Leg:      bpf.Leg{Serial: 1, Way: way, Segments: 1, Sent: 1},
	}
}

// UpdateFlow applies a change to the flow of a tuple.
func (p *Programs) UpdateFlow(tuple bpf.Tuple, change func(*bpf.Flow)) {
	flow := p.Flows[tuple]
	change(&flow)
	p.Flows[tuple] = flow
}

// Status returns counters in which only the number of opened connections is set.
func (p *Programs) Status() (bpf.Status, error) {
	return bpf.Status{Opened: p.opened}, nil
}

// NextEndedLeg takes the oldest leg from EndedLegs.
func (p *Programs) NextEndedLeg() (leg bpf.EndedLeg, found bool) {
	if len(p.EndedLegs) == 0 {
		return leg, false
	}
	leg = p.EndedLegs[0]
	p.EndedLegs = p.EndedLegs[1:]
	return leg, true
}

// History is a history of the switch state in which one version has always been in force.
type History struct {
	Network *predict.Network
}

// Between returns the one version.
func (h History) Between(_, _ time.Time) []*predict.Network {
	return []*predict.Network{h.Network}
}

// Settled returns the present, as if a checkpoint had just ended.
func (History) Settled() time.Time {
	return time.Now()
}
