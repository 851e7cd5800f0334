package dataplane

import (
	"volur/dataplane/drop"
	"volur/topo/graph"
)

// ExplainRefusals says why the device that a direction leads to refuses frames, or has just done so: because its link
// is down, or its MTU is too small. With drop.TXRefused, the machine is to blame again.
func (p *Plane) ExplainRefusals(direction graph.Direction, reason drop.Reason) {
	p.onEachWorker(func(w *worker) {
		for d := range w.links.All() {
			if d.ID == direction {
				d.ExplainRefusals(reason, p.now(w))
			}
		}
	})
}
