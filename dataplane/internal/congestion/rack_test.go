package congestion

import (
	"slices"
	"testing"
	"time"

	"volur/dataplane/internal/clock"
	"volur/topo/balance"
)

func newMeter() *Meter {
	m := NewMeter(balance.Settings{MetricBits: 3, Tau: 160 * time.Microsecond, MetricAge: 7 * time.Millisecond})
	return &m
}

func TestChangedPathsAreReportedFirstAndThenAllInTurn(t *testing.T) {
	rack := RemoteRack{metrics: make([]pathMetrics, 4)}
	rack.RecordInbound(newMeter(), 2, 5)
	var order []int
	for range 6 {
		order = append(order, rack.NextToReport())
	}
	if want := []int{2, 3, 0, 1, 2, 3}; !slices.Equal(order, want) {
		t.Errorf("got %v, want %v", order, want)
	}
}

func TestFeedbackTakesTheWorseOfBothMetricsAndAges(t *testing.T) {
	meter := newMeter()
	rack := RemoteRack{metrics: make([]pathMetrics, 4), Routed: 0b0111}
	rack.AddUplink(0, &Load{Metric: 1}, 0b0011)
	rack.AddUplink(1, &Load{Metric: 4}, 0b1100)
	rack.RecordOutbound(meter, 0, 6)

	var ranker Ranker
	feedback, metrics := ranker.Answer(meter, &rack)
	if feedback.Best != 1 || feedback.Other != 2 || !slices.Equal(metrics, []uint8{6, 1, 4, notRouted}) {
		t.Errorf("got %+v and %v", feedback, metrics)
	}
	meter.Advance(clock.FromDuration(5 * time.Millisecond))
	if later := ranker.Feedback(meter, &rack); later.Ties != 0b0011 {
		t.Errorf("five age steps later, got %+v", later)
	}
}
