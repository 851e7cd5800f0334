package link

import (
	"iter"

	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
	"volur/topo/graph"
)

// Config is what a Set is made from.
type Config struct {
	Topology *graph.Topology
	// Scale divides rates and multiplies times.
	Scale int
	// Worker is the index of the worker that the set belongs to.
	Worker int
	// Shared has an entry for each direction, the same for all workers. It is nil if there is only one worker.
	Shared []SharedTransmitter
	// Tolerance is how far a frame may lag behind other workers' frames before it counts as late.
	Tolerance clock.Ticks
}

// A Set is all link directions of one worker.
type Set struct {
	pool        *buffer.Pool
	modelled    []Direction // by graph.Direction.Index
	passThrough []*Direction
}

// NewSet models both directions of every link of a topology. Each must be connected before it is used.
func NewSet(config Config, pool *buffer.Pool) *Set {
	s := &Set{pool: pool, modelled: make([]Direction, 2*len(config.Topology.Links))}
	for i := range s.modelled {
		d := &s.modelled[i]
		d.ID = graph.DirectionAt(i)
		d.pool = pool
		d.model.random.Seed(uint64(i), uint64(config.Worker))
		d.model.loss.random.SeedStream(lossSeed, config.Worker, i)
		if config.Shared != nil {
			d.model.shared = &sharing{
				SharedTransmitter: &config.Shared[i],
				isOwner:           config.Worker == 0,
				tolerance:         config.Tolerance,
			}
		}
		shape := config.Topology.Links[d.ID.Link].Shapes[d.ID.Side]
		d.model.configure(shape.Scaled(config.Scale))
	}
	return s
}

// Get returns the model of a direction.
func (s *Set) Get(id graph.Direction) *Direction { return &s.modelled[id.Index()] }

// AddPassThrough adds a direction that takes no time and has no faults. It carries frames that go through
// the model of their link elsewhere: before a veth, or at the other end of a tunnel.
func (s *Set) AddPassThrough(id graph.Direction) *Direction {
	d := &Direction{ID: id, pool: s.pool, model: model{isSimple: true}}
	s.passThrough = append(s.passThrough, d)
	return d
}

// All yields the modelled directions, and then the pass-through ones.
func (s *Set) All() iter.Seq[*Direction] {
	return func(yield func(*Direction) bool) {
		for i := range s.modelled {
			if !yield(&s.modelled[i]) {
				return
			}
		}
		for _, d := range s.passThrough {
			if !yield(d) {
				return
			}
		}
	}
}
