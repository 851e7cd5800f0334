package dataplane

import (
	"errors"
	"time"

	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
	"volur/dataplane/internal/congestion"
	"volur/dataplane/internal/link"
	"volur/dataplane/internal/offload"
	"volur/dataplane/internal/pipeline"
	"volur/dataplane/internal/port"
	"volur/dataplane/internal/scheduler"
	"volur/dataplane/packet"
	"volur/topo/balance"
	"volur/topo/graph"
)

// readAhead is offload.Config.ReadAhead in model time. At 10 Gbit/s it covers about 160 frames.
const readAhead = 200 * time.Microsecond

// shared is all that the workers of a plane have in common.
type shared struct {
	epoch        clock.Epoch
	neighbours   pipeline.Neighbours
	transmitters []link.SharedTransmitter // nil with one worker
	congestion   *congestion.Shared       // nil unless switches measure congestion
	// heardChecks has the channel of each Checker.
	heardChecks map[graph.Direction]chan packet.Check
}

func newShared(config *Config) (*shared, error) {
	s := &shared{
		epoch:       clock.NewEpoch(),
		neighbours:  pipeline.NewNeighbours(config.Topology, config.AskForMACs),
		heardChecks: newHeardChecks(config),
	}
	if config.Workers > 1 {
		s.transmitters = make([]link.SharedTransmitter, 2*len(config.Topology.Links))
	}
	var err error
	if config.Balance == BalanceTags || config.Balance == BalanceCONGA {
		s.congestion, err = congestion.NewShared(config.Topology, config.Tables)
	}
	return s, err
}

// A worker takes the frames of its queues through every switch on their path. No frame changes threads,
// so a flow stays in order.
type worker struct {
	index     int
	pool      *buffer.Pool
	ports     *port.Set
	offloaded *offload.Set
	links     *link.Set
	pipeline  *pipeline.Pipeline
	scheduler *scheduler.Scheduler
	thread    *scheduler.Thread // nil until the plane is started

	// capturePoints has the pass-through directions that bring frames which another plane has modelled.
	capturePoints map[graph.Direction]*link.Direction
	// checkers has the worker's end of each Checker.
	checkers map[graph.Direction]*port.Checker
	// faults has the places where each fault is applied, by its ID.
	faults map[int][]appliedFault
	// carried is the number of frames that were in flight when the counters were last reset.
	carried uint64
}

func newWorker(config *Config, shared *shared, index int) (*worker, error) {
	layout := port.NewLayout(config.needsOf(index))
	pool, err := layout.NewPool()
	if err != nil {
		return nil, err
	}
	tolerance := clock.FromDuration(Tolerance(config.Topology.RoundTrip(), config.Scale))

	w := &worker{
		index:         index,
		pool:          pool,
		ports:         port.NewSet(pool, layout, shared.epoch, tolerance),
		capturePoints: map[graph.Direction]*link.Direction{},
		checkers:      map[graph.Direction]*port.Checker{},
		faults:        map[int][]appliedFault{},
	}
	w.offloaded = offload.NewSet(offload.Config{
		Epoch:       shared.epoch,
		MergeWindow: clock.FromDuration(config.MergeWindow * time.Duration(config.Scale)),
		ReadAhead:   clock.FromDuration(readAhead * time.Duration(config.Scale)),
		Tolerance:   tolerance,
	}, pool, &w.ports.Counters)
	w.links = link.NewSet(link.Config{
		Topology:  config.Topology,
		Scale:     config.Scale,
		Worker:    index,
		Shared:    shared.transmitters,
		Tolerance: tolerance,
	}, pool)
	w.pipeline = pipeline.New(pipelineConfig(config, shared, index), pool, w.links)
	w.scheduler = scheduler.New(w, clock.FromDuration(config.quantum()))

	if err := connect(w, config, shared); err != nil {
		return nil, errors.Join(err, pool.Close())
	}
	return w, nil
}

// Flush implements scheduler.Outputs for both kinds of port, and for the packets that ToRs hold.
func (w *worker) Flush(deliveredUpTo clock.Ticks) (next clock.Ticks) {
	return min(w.pipeline.RunTimers(deliveredUpTo), w.offloaded.Flush(deliveredUpTo), w.ports.Flush(deliveredUpTo))
}

func pipelineConfig(config *Config, shared *shared, worker int) pipeline.Config {
	c := pipeline.Config{Topology: config.Topology, Tables: config.Tables, Neighbours: shared.neighbours}
	c.Scale = config.Scale
	if shared.congestion != nil {
		c.Balancing = &pipeline.Balancing{
			Shared:   shared.congestion,
			Settings: balance.Scaled(config.Balancing, config.Scale),
			CONGA:    config.Balance == BalanceCONGA,
			Worker:   worker,
		}
	}
	return c
}
