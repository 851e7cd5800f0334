// Package dataplane moves frames through many switches and modelled links.
//
// A Plane has one or more workers. A worker is made of four components, each a package under internal:
//
//   - port reads frames from network interfaces and sends frames to them, as offload does for hosts
//     whose ports take bursts;
//   - link works out when each frame reaches the end of a link, or why it does not;
//   - pipeline is the switches, which take a frame from one link and offer it to the next;
//   - scheduler runs the other three in order of time.
//
// So a frame goes from a port to a link, through a pipeline and a link for each hop, and out by a port.
// This package wires the components together, and lets the control plane reach them safely.
//
// This package is not part of Volur's public API, and may change in any release.
package dataplane

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"volur/dataplane/internal/clock"
	"volur/dataplane/internal/scheduler"
	"volur/topo/forward"
	"volur/topo/graph"
)

// A Plane is a set of switches with their links. Its methods are safe for concurrent use, and a change is in
// force when its method returns.
type Plane struct {
	config Config
	shared *shared

	// updateMutex makes each Update whole. It is taken before mutex.
	updateMutex sync.Mutex
	// mutex allows one request to the workers at a time.
	mutex   sync.Mutex
	workers []*worker
	// nics has every device that needs sockets. The counts in it are guarded by mutex.
	nics []nicDrops
	// stepTime is the time of a plane that Step drives.
	stepTime clock.Ticks
}

// New builds the switches and opens every queue of every device. Nothing moves before Start or Step.
func New(config Config) (*Plane, error) {
	for _, device := range config.devices() {
		if queues := device.Queues(); queues < config.Workers {
			return nil, fmt.Errorf("each of %d workers needs a queue of its own, and an interface has %d: "+
				"add queues or use fewer workers", config.Workers, queues)
		}
	}
	shared, err := newShared(&config)
	if err != nil {
		return nil, err
	}

	p := &Plane{config: config, shared: shared, nics: newNICDrops(&config)}
	for index := range config.Workers {
		w, err := newWorker(&p.config, shared, index)
		if err != nil {
			return nil, errors.Join(err, p.Close())
		}
		p.workers = append(p.workers, w)
	}
	p.Update(Change{}) // This tells the ToRs which paths the first tables allow.
	return p, nil
}

// Start gives each worker a thread.
func (p *Plane) Start() error {
	p.mutex.Lock()
	defer p.mutex.Unlock()

	var errs []error
	for _, w := range p.workers {
		config := scheduler.ThreadConfig{
			Epoch:    p.shared.epoch,
			CPU:      scheduler.AnyCPU,
			BusyPoll: p.config.BusyPoll,
			Scale:    p.config.Scale,
		}
		if len(p.config.CPUs) > 0 {
			config.CPU = p.config.CPUs[w.index]
		}
		w.offloaded.BatchWrites()
		var err error
		w.thread, err = w.scheduler.Start(config)
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

// Step drives a plane that was not started. Each worker does all that is due by the given time since New.
func (p *Plane) Step(at time.Duration) {
	p.stepTime = clock.FromDuration(at)
	for _, w := range p.workers {
		w.scheduler.Step(p.stepTime)
	}
}

// Close stops the workers and frees their memory. The caller closes the devices.
func (p *Plane) Close() error {
	p.mutex.Lock()
	defer p.mutex.Unlock()

	var errs []error
	for _, w := range p.workers {
		if w.thread != nil {
			w.thread.Stop()
		}
		errs = append(errs, w.offloaded.Close(), w.pool.Close())
	}
	p.workers = nil
	return errors.Join(errs...)
}

// A Change is what Update does at one instant.
type Change struct {
	// Tables has the new forwarding tables, by switch.
	Tables map[int]*forward.Table
	// Down has the new state of some links, by link.
	Down map[int]bool
}

// Update swaps forwarding tables, and takes links down or up.
func (p *Plane) Update(change Change) {
	p.updateMutex.Lock()
	defer p.updateMutex.Unlock()

	// This is slow, so it is done once and off the workers' threads.
	var routedPaths [][]uint64
	if p.shared.congestion != nil {
		routedPaths = p.shared.congestion.RoutedPaths(change.Tables)
	}

	p.onEachWorker(func(w *worker) {
		if routedPaths != nil {
			w.pipeline.SetRoutedPaths(routedPaths)
		}
		for sw, table := range change.Tables {
			w.pipeline.Switch(sw).Table = table
		}
		for link, isDown := range change.Down {
			direction := graph.Direction{Link: link}
			w.links.Get(direction).Down = isDown
			w.links.Get(direction.Reversed()).Down = isDown
		}
	})
}

// SetShape changes the model of one direction of a link. The plane's scale is applied to the shape.
func (p *Plane) SetShape(direction graph.Direction, shape graph.Shape) {
	scaled := shape.Scaled(p.config.Scale)
	p.onEachWorker(func(w *worker) { w.links.Get(direction).SetShape(scaled, p.now(w)) })
}

// HugePages reports whether frames lie in reserved huge pages.
func (p *Plane) HugePages() (huge bool) {
	p.onEachWorker(func(w *worker) { huge = w.pool.HugePages() })
	return huge
}

// onEachWorker runs a function on each worker in turn, between two of its rounds, and waits for it.
// It is the only safe access to a worker that has a thread.
func (p *Plane) onEachWorker(do func(*worker)) {
	p.mutex.Lock()
	defer p.mutex.Unlock()

	for _, w := range p.workers {
		if w.thread == nil {
			do(w)
		} else {
			w.thread.Do(func() { do(w) })
		}
	}
}

// now returns a worker's time: the clock's if the worker has a thread, and otherwise the last Step's.
func (p *Plane) now(w *worker) clock.Ticks {
	if w.thread == nil {
		return p.stepTime
	}
	return p.shared.epoch.Now()
}
