package dataplane

import "volur/dataplane/internal/fault"

type (
	// A Fault is a silent fault: frames are lost or corrupted, and no switch's state shows it.
	Fault = fault.Spec
	// A Filter narrows a fault to some IP packets.
	Filter = fault.Filter
	// A Range is ports or sizes that a Filter matches.
	Range = fault.Range
)

// An appliedFault is a fault's injector at one place in one worker.
type appliedFault struct {
	injector *fault.Injector
	place    *fault.List
}

// AddFault starts a fault, under an ID that no other active fault has.
func (p *Plane) AddFault(id int, spec *Fault) {
	p.onEachWorker(func(w *worker) {
		for number, place := range placesOf(spec, w) {
			injector := fault.NewInjector(spec, w.index, number)
			*place = append(*place, injector)
			w.faults[id] = append(w.faults[id], appliedFault{injector, place})
		}
	})
}

func placesOf(spec *Fault, w *worker) (places []*fault.List) {
	for _, direction := range spec.Directions {
		places = append(places, &w.links.Get(direction).Faults)
	}
	switch {
	case places != nil:
		return places
	case spec.Routes != nil:
		return []*fault.List{&w.pipeline.Switch(spec.Switch).RouteFaults}
	}
	return []*fault.List{&w.pipeline.Switch(spec.Switch).Faults}
}

// ClearFault ends a fault.
func (p *Plane) ClearFault(id int) {
	p.onEachWorker(func(w *worker) {
		for _, applied := range w.faults[id] {
			applied.place.Remove(applied.injector)
		}
		delete(w.faults, id)
	})
}

// FaultHits returns how many frames each active fault has lost or corrupted, by its ID.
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
