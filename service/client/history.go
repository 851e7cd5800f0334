package client

import (
	"slices"
	"sync"
	"time"

	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/predict"
)

const (
	// historyRetention is how long a History keeps a version after the next one has hadEnded it.
	historyRetention = 10 * time.Second
	maxHistoryLength = 64
)

// History holds the recent versions of the switch state that a host has, and when each may have been in force.
//
// A host cannot know exactly when a version took effect at the switches. If the update arrives at time t, that was
// between t less the session's update bound and t. Traffic before this interval took the old paths, and traffic after
// it took the new ones. Traffic during the interval may have taken either.
type History struct {
	mutex sync.Mutex
	// versions is sorted with the oldest first.
	versions []version
	// settled is the time that Settled returns.
	settled time.Time
}

// A version is one entry of a History.
type version struct {
	snapshot *forward.Snapshot
	// network predicts paths from the snapshot.
	network *predict.Network
	// The version took effect at some time from earliest to latest.
	earliest, latest time.Time
}

// Current returns the latest version, both as a predictor and as switch state. Both are nil if no version has come.
func (h *History) Current() (*predict.Network, *forward.Snapshot) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	if len(h.versions) == 0 {
		return nil, nil
	}
	last := h.versions[len(h.versions)-1]
	return last.network, last.snapshot
}

// Between returns the versions that may have been in force at some time in an interval, the oldest first. If there is
// more than one, the interval overlaps an update.
func (h *History) Between(from, to time.Time) (networks []*predict.Network) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	for i, v := range h.versions {
		mayHaveBegun := i == 0 || !v.earliest.After(to)
		hadEnded := i+1 < len(h.versions) && h.versions[i+1].latest.Before(from)
		if mayHaveBegun && !hadEnded {
			networks = append(networks, v.network)
		}
	}
	return networks
}

// Settled returns the time up to which the history is final: a checkpoint has shown that no update before then is
// missing. For an interval that ends earlier, Between will not change its answer.
func (h *History) Settled() time.Time {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	return h.settled
}

// add appends a version that took effect between earliest and now. It reports false, and does nothing, if the history
// already has that version or a later one.
//
// For a version that was pulled, pass the zero time as earliest. Its update may have been missed, so it may have taken
// effect at any time since the last checkpoint.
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

	isOldestExpired := func() bool { return len(h.versions) > 1 && now.Sub(h.versions[1].latest) > historyRetention }
	for len(h.versions) > maxHistoryLength || isOldestExpired() {
		h.versions = slices.Delete(h.versions, 0, 1)
	}
	return true
}

// settle records a checkpoint, which makes the history final up to the time until. The updates of the versions in
// missed came late or never. So the first of them, and every later version, may have taken effect at any time since the
// previous checkpoint.
func (h *History) settle(missed []uint64, until time.Time) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	if len(missed) > 0 {
		firstMissed := slices.Min(missed)
		for i := range h.versions {
			if v := &h.versions[i]; v.snapshot.Version >= firstMissed && v.earliest.After(h.settled) {
				v.earliest = h.settled
			}
		}
	}
	h.settled = until
}
