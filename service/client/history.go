package client

import (
	"slices"
	"sync"
	"time"

	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/predict"
)

// A History keeps what was replaced for this long, and at most so many versions.
const historyLife, historyLength = 10 * time.Second, 64

// History is the recent versions that a host holds, and when each may have been in force.
//
// A version that arrives at t took effect somewhere from t less the update bound to t. Traffic from
// before that stretch took the old paths, traffic after it the new ones, and traffic during it is in doubt.
type History struct {
	mutex    sync.Mutex
	versions []version
	settled  time.Time
}

type version struct {
	snapshot *forward.Snapshot
	network  *predict.Network
	// It took effect between these times.
	earliest, latest time.Time
}

// Current returns the latest version, or nils if none has come.
func (h *History) Current() (*predict.Network, *forward.Snapshot) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	if len(h.versions) == 0 {
		return nil, nil
	}
	last := h.versions[len(h.versions)-1]
	return last.network, last.snapshot
}

// Between returns the versions that may have been in force at some time from one instant to another.
// More than one means that the stretch lies, at least in part, during an update.
func (h *History) Between(from, to time.Time) (networks []*predict.Network) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	for i, v := range h.versions {
		begun := i == 0 || !v.earliest.After(to)
		replaced := i+1 < len(h.versions) && h.versions[i+1].latest.Before(from)
		if begun && !replaced {
			networks = append(networks, v.network)
		}
	}
	return networks
}

// Settled is the time up to which a checkpoint has shown that Between will not change its answer.
func (h *History) Settled() time.Time {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	return h.settled
}

// add appends a version that took effect from earliest on, unless the history has it or a later one.
// One that is pulled may have been missed, so pass the zero time: it may date from the last checkpoint.
func (h *History) add(t *graph.Topology, snapshot *forward.Snapshot, earliest, now time.Time) bool {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	v := version{snapshot: snapshot, earliest: earliest, latest: now}
	if earliest.IsZero() {
		v.earliest = h.settled
	}
	if len(h.versions) == 0 {
		v.network = predict.At(t, snapshot)
	} else if last := h.versions[len(h.versions)-1]; last.snapshot.Version < snapshot.Version {
		v.network = predict.After(last.network, last.snapshot, snapshot)
	} else {
		return false
	}
	h.versions = append(h.versions, v)
	for len(h.versions) > historyLength || len(h.versions) > 1 && now.Sub(h.versions[1].latest) > historyLife {
		h.versions = slices.Delete(h.versions, 0, 1)
	}
	return true
}

// settle takes in a checkpoint that vouches for the time up to until, but for the versions missed.
func (h *History) settle(missed []uint64, until time.Time) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	for i := range h.versions {
		if v := &h.versions[i]; len(missed) > 0 && v.snapshot.Version >= slices.Min(missed) && v.earliest.After(h.settled) {
			v.earliest = h.settled
		}
	}
	h.settled = until
}
