// Package dataplane moves frames through many switches and modelled links.
//
// A frame travels receive.go, wire.go, lane.go, pipeline.go, then wire.go and lane.go again for each
// further hop, and transmit.go; to and from other machines, by way of tunnel.go; with MPLS labels, by labels.go. worker.go drives that. Where switches measure congestion (balance.go,
// estimate.go), the pipeline also goes through conga.go, tag.go and hint.go.
package dataplane

import (
	"errors"
	"sync"

	"volur/topo/balance"
	"volur/topo/forward"
	"volur/topo/graph"
)

// Config is what a Plane is made from.
type Config struct {
	Topology *graph.Topology
	// Tables has the first table of each switch.
	Tables      []*forward.Table
	Attachments []Attachment
	Tunnels     []Tunnel
	// Scale divides rates and multiplies times.
	Scale   int
	Workers int
	// CPUs pins worker i to CPUs[i], if there are any.
	CPUs []int
	// BusyPoll has workers spin in place of sleeping.
	BusyPoll bool
	// AskForMACs has switches find hosts' MAC addresses, in place of assuming those of the address plan.
	AskForMACs bool
	Balance    Balance
	Balancing  balance.Settings
}

// Plane is a set of switches with their links. Its methods are safe for concurrent use, and a change
// is in force when its method returns.
type Plane struct {
	config  Config
	workers []*worker
	mutex   sync.Mutex // one request at a time
	stepped ticks

	updating sync.Mutex
	balance  *sharedBalance
}

// Change is what Update does at one instant.
type Change struct {
	// Tables are by switch.
	Tables map[int]*forward.Table
	// Down says for some links whether they now are.
	Down map[int]bool
}

// Update swaps tables and takes links down or up.
func (p *Plane) Update(change Change) {
	p.updating.Lock()
	defer p.updating.Unlock()
	followRoutes := p.balance.follow(change.Tables)
	p.onEachWorker(func(w *worker) {
		followRoutes(w)
		for sw, table := range change.Tables {
			w.switches[sw].table = table
		}
		for link, down := range change.Down {
			w.lanes[2*link].down, w.lanes[2*link+1].down = down, down
		}
	})
}

// SetShape changes the model of one direction of a link. The plane's scale applies to it.
func (p *Plane) SetShape(direction graph.Direction, shape graph.Shape) {
	p.onEachWorker(func(w *worker) { w.reshape(&w.lanes[direction.Index()], shape.Scaled(p.config.Scale), p.now(w)) })
}

// HugePages reports whether frames lie in reserved huge pages.
func (p *Plane) HugePages() (huge bool) {
	p.onEachWorker(func(w *worker) { huge = w.mapping.HugePages })
	return huge
}

// Close stops the workers and frees their memory. The devices are the caller's to close.
func (p *Plane) Close() error {
	p.ask(request{do: func(*worker) {}, last: true})
	p.mutex.Lock()
	defer p.mutex.Unlock()
	var errs []error
	for _, w := range p.workers {
		errs = append(errs, w.mapping.Unmap())
	}
	p.workers = nil
	return errors.Join(errs...)
}
