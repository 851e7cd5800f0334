package suspects

import (
	"sync"
	"time"

	"volur/hostd/control"
	"volur/service/localize"
)

// maxHistory is how many verdicts are kept for the operator.
const maxHistory = 10_000

// Source returns the suspects of the service's latest verdict, and a serial number that grows with each verdict.
type Source func() (suspects []localize.Suspect, serial uint64)

// A Follower keeps the verdicts that this hostd has received, and derives from them the suspects to avoid.
//
// Only the poll loop calls Update. Any goroutine may call the other methods. A Follower has its own lock, and calls
// nothing while it holds it.
type Follower struct {
	source    Source
	isEnabled func() bool

	mutex sync.Mutex
	// sourceSerial is the source's number for the last verdict in history.
	sourceSerial uint64
	history      []receivedVerdict
	avoided      Avoided
}

type receivedVerdict struct {
	at       time.Time
	suspects List
}

// NewFollower returns a Follower of a source. It avoids suspects only while isEnabled returns true.
func NewFollower(source Source, isEnabled func() bool) *Follower {
	return &Follower{source: source, isEnabled: isEnabled}
}

// Update takes in the source's latest verdict, and reports whether the suspects to avoid have changed.
func (f *Follower) Update() (changed bool) {
	latest, serial := f.source()
	toAvoid := latest
	if len(latest) > 0 && !f.isEnabled() {
		toAvoid = nil
	}

	f.mutex.Lock()
	defer f.mutex.Unlock()

	isNewVerdict := serial != f.sourceSerial
	if isNewVerdict {
		f.sourceSerial = serial
		excess := max(0, len(f.history)+1-maxHistory)
		f.history = append(f.history[excess:], receivedVerdict{at: time.Now(), suspects: latest})
	}

	// The length also changes without a new verdict, when avoidance is turned on or off.
	changed = len(toAvoid) != len(f.avoided.Suspects) || isNewVerdict && len(toAvoid) > 0
	if changed {
		f.avoided = Avoided{Suspects: toAvoid, Serial: f.avoided.Serial + 1}
	}
	return changed
}

// Avoided returns the suspects to avoid, as of the last Update.
func (f *Follower) Avoided() Avoided {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	return f.avoided
}

// History returns the latest verdicts, oldest first.
func (f *Follower) History() []control.ReceivedVerdict {
	f.mutex.Lock()
	defer f.mutex.Unlock()

	verdicts := make([]control.ReceivedVerdict, len(f.history))
	for i, verdict := range f.history {
		verdicts[i] = control.ReceivedVerdict{Age: time.Since(verdict.at), Suspects: verdict.suspects}
	}
	return verdicts
}
