package link

import (
	"testing"
	"time"

	"volur/dataplane/drop"
	"volur/dataplane/internal/clock"
)

func TestNewsExplainsOnlyTheRefusalsJustBeforeIt(t *testing.T) {
	var d Direction
	second := clock.FromDuration(time.Second)
	refuseAt := func(at clock.Ticks, frames int) {
		d.model.lastArrival = at
		d.CountRefused(frames)
	}
	refuseAt(0, 1)
	refuseAt(5*second, 10)
	d.ExplainRefusals(drop.TooBig, 5*second+1)
	refuseAt(6*second, 100)
	d.ExplainRefusals(drop.TXRefused, 7*second)
	refuseAt(8*second, 1000)
	d.ExplainRefusals(drop.LinkDown, 10*second)

	if want := (drop.Counts{drop.TXRefused: 1001, drop.TooBig: 110}); d.Counters.Drops != want {
		t.Errorf("got %v, want %v", d.Counters.Drops, want)
	}
}
