package dataplane

import (
	"sync/atomic"

	"volur/dataplane/internal/fault"
	"volur/dataplane/internal/link"
	"volur/topo/graph"
)

type (
	// A Fault is a silent fault: no switch's state shows what it does to frames.
	Fault = fault.Spec
	// A Filter narrows a fault to some IP packets.
	Filter = fault.Filter
	// A Range is ports or sizes that a Filter matches.
	Range = fault.Range
	// A Crossing is one of the places of a partition.
	Crossing = fault.Crossing
)

// Crossings returns the places of a fault on the packets from some hosts to others.
func Crossings(t *graph.Topology, senders, receivers graph.HostSet) []Crossing {
	return fault.Crossings(t, senders, receivers)
}

// An appliedFault is a fault at one place in one worker.
type appliedFault struct {
	list *fault.List
	// direction is nil in a switch, and crossing is nil but in a partition.
	direction *link.Direction
	crossing  *Crossing

	injector *fault.Injector
	// impairment is nil if the fault only loses or corrupts frames.
	impairment *link.Impairment
}

// AddFault starts a fault, under an ID that no other active fault has. The plane's scale is applied to it.
func (p *Plane) AddFault(id int, spec *Fault) {
	transmitters := make([]atomic.Int64, len(spec.Directions)+len(spec.Crossings))
	p.onEachWorker(func(w *worker) {
		places := placesOf(spec, w)
		for number := range places {
			place := &places[number]
			place.injector = fault.NewInjector(spec, w.index, number)
			place.injector.Crossing = place.crossing
			if spec.Damages() {
				*place.list = append(*place.list, place.injector)
			}
			if spec.Impairs() && place.direction != nil {
				place.impairment = place.direction.Impair(place.injector, p.config.Scale, &transmitters[number])
			}
		}
		w.faults[id] = places
	})
}

func placesOf(spec *Fault, w *worker) (places []appliedFault) {
	for _, id := range spec.Directions {
		d := w.links.Get(id)
		places = append(places, appliedFault{list: &d.Faults, direction: d})
	}
	for i := range spec.Crossings {
		d := w.links.Get(spec.Crossings[i].Direction)
		places = append(places, appliedFault{list: &d.Faults, direction: d, crossing: &spec.Crossings[i]})
	}
	switch {
	case places != nil:
		return places
	case spec.Routes != nil:
		return []appliedFault{{list: &w.pipeline.Switch(spec.Switch).RouteFaults}}
	}
	return []appliedFault{{list: &w.pipeline.Switch(spec.Switch).Faults}}
}

// ClearFault ends a fault.
func (p *Plane) ClearFault(id int) {
	p.onEachWorker(func(w *worker) {
		for _, applied := range w.faults[id] {
			applied.list.Remove(applied.injector)
			if applied.impairment != nil {
				applied.direction.ClearImpairment(applied.impairment)
			}
		}
		delete(w.faults, id)
	})
}

// FaultHits returns how many frames each active fault has lost, corrupted, delayed or duplicated, by its ID.
func (p *Plane) FaultHits() map[int]uint64 {
	hits := map[int]uint64{}
	p.onEachWorker(func(w *worker) {
		for id, places := range w.faults {
			for _, applied := range places {
				hits[id] += applied.injector.Hits
			}
		}
	})
	return hits
}
