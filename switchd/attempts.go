package switchd

import (
	"context"
	"maps"
)

// attempts has switchd attach to its interfaces anew when one of them must fall back from zero-copy to copy mode.
// A socket cannot change its mode, and only closing it gets its buffers back from the NIC. Each interface falls back at
// most once, so the attempts come to an end.
type attempts struct {
	open    func(*Config, fallbacks) (*devices, error)
	onReady func()

	fallbacks fallbacks
	wasReady  bool
	// handover is nil unless an attempt has ended for a fall-back.
	handover *handover
}

// A handover is what one attempt leaves to the next.
type handover struct {
	settings savedSettings
	// hasLostCounts says that someone may miss the counters of an earlier attempt or an earlier switchd.
	hasLostCounts bool
}

// repeat makes attempts until one fails or ends without a new fall-back.
func (a *attempts) repeat(attempt func() error) error {
	for {
		before := len(a.fallbacks)
		if err := attempt(); err != nil || len(a.fallbacks) == before {
			return err
		}
	}
}

// restoreSettings gives a new fabric the faults and link settings of the attempt or the switchd before it.
func (a *attempts) restoreSettings(f *fabric) error {
	if a.handover == nil {
		return f.restoreSettings()
	}
	f.accounting.isAfterRestart = a.handover.hasLostCounts
	return f.applySettings(a.handover.settings)
}

// awaitFallback calls onReady once the fabric's checks speak for its modes. It reports whether the attempt is to end.
func (a *attempts) awaitFallback(ctx context.Context, f *fabric) bool {
	found := f.checks.awaitFallbacks(ctx, func() {
		if !a.wasReady {
			a.wasReady = true
			a.onReady()
		}
	})
	if len(found) == 0 {
		return false
	}
	maps.Copy(a.fallbacks, found)
	a.handover = &handover{settings: f.currentSettings(), hasLostCounts: a.wasReady || f.accounting.hasRestarted()}
	return true
}
