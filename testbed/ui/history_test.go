package ui

import (
	"testing"
	"time"

	"volur/internal/input"
	"volur/testbed/recorder"
)

func TestAHistoryKeepsTheLatestReadingsAndItsGaps(t *testing.T) {
	var h history
	for i := range historyLength + 10 {
		h.add(time.Unix(int64(i), 0), []recorder.Reading{{}, {}, {BitsPerSecond: float64(i)}, {PeakQueue: 7}})
	}
	h.add(time.Now(), nil)

	got, err := h.ofLink(t.Context(), historyQuery{Link: 1})
	if err != nil || len(got) != historyLength {
		t.Fatalf("got %d moments and %v", len(got), err)
	}
	if first := got[0].Sides; first[0].BitsPerSecond != 11 || first[1].PeakQueue != 7 {
		t.Errorf("the oldest moment is %+v", first)
	}
	if last := got[len(got)-1]; len(last.Sides) > 0 {
		t.Errorf("a gap has the readings %+v", last)
	}
	for _, link := range []int{-1, 2} {
		if _, err := h.ofLink(t.Context(), historyQuery{Link: link}); !input.IsBad(err) {
			t.Errorf("link %d gave %v", link, err)
		}
	}
}
