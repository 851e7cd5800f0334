package recorder

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"volur/internal/input"
	"volur/switchd/control"
	"volur/topo/format"
	"volur/topo/graph"
)

func twoRacks(t testing.TB, links string) *graph.Topology {
	topology, err := format.Read("racks", strings.NewReader(
		"version: 1\nswitches: [s1, s2]\nhosts: [a, b]\nlinks: [[a, s1], [b, s2], "+links+"]"))
	if err != nil {
		t.Fatal(err)
	}
	return topology
}

// A script is a Source that gives its entries in turn. A nil entry is a failure.
type script [][]control.Samples

func (s *script) SampleLinks(context.Context, []int, []control.Samples) ([]control.Samples, error) {
	next := (*s)[0]
	*s = (*s)[1:]
	if next == nil {
		return nil, errors.New("no answer")
	}
	return next, nil
}

func TestSeriesAreInModelUnitsAndHaveGapsWhereNothingIsKnown(t *testing.T) {
	// The first machine models the link. The second, whose clock differs, drops some of its frames.
	samples := func(epoch int64, second int) []control.Samples {
		at := time.Duration(second) * time.Second
		modelled := control.LinkSample{SentBytes: 1000 * int64(second), QueueArea: 30 * float64(second), QueuePeak: 90}
		return []control.Samples{
			{Epoch: epoch, At: at, Links: []control.LinkSample{modelled}},
			{Epoch: 7, At: time.Hour + at, Links: []control.LinkSample{{Drops: 2 * uint64(second)}}},
		}
	}
	source := script{samples(1, 0), samples(1, 1), nil, samples(1, 3), samples(1, 4), samples(2, 5), samples(2, 6)}
	topology := twoRacks(t, "[s1, s2]")
	directions := Default(topology)[:1]
	start := time.Now()
	r := newRecorder(NewMeter(&source, 10, directions), topology, directions, start)
	for second := range len(source) {
		readings, _ := r.meter.Read(t.Context())
		if second > 0 {
			r.add(start.Add(time.Duration(second)*time.Second), readings)
		}
	}

	var got []string
	for _, s := range r.Stop() {
		got = append(got, fmt.Sprint(s.Name, " ", s.Measure, s.Times[:2], s.Values, s.Peaks))
	}
	want := []string{
		"s1>s2 link throughput[0.5 1.5] [80000 NaN NaN 80000 NaN 80000] []",
		"s1>s2 queue[0.5 1.5] [30 NaN NaN 30 NaN 30] [90 NaN NaN 90 NaN 90]",
		"s1>s2 drops[0.5 1.5] [20 NaN NaN 20 NaN 20] []",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func TestSelectNamesEachDirectionOnce(t *testing.T) {
	topology := twoRacks(t, "[s1, s2], [s1, s2]")
	directions, err := Select(topology, []string{"s2 > s1#2", "s1 s2", "a>s1"})
	var got []string
	for _, d := range directions {
		got = append(got, nameOf(topology, d))
	}
	if want := []string{"s2>s1#2", "s1>s2#1", "s2>s1#1", "s1>s2#2", "a>s1"}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v and %v, want %v", got, err, want)
	}
	if chosen := Default(topology); chosen != nil {
		t.Errorf("with no single bottleneck, the default is %v", chosen)
	}
}

func FuzzSelect(f *testing.F) {
	for _, name := range []string{"s1>s2", "s1 s2#2", "", ">", "a b", "s1>s2>b", "s1 s2#9"} {
		f.Add(name)
	}
	topology := twoRacks(f, "[s1, s2], [s1, s2]")
	f.Fuzz(func(t *testing.T, name string) {
		directions, err := Select(topology, []string{name})
		if (err == nil) != (len(directions) > 0) || (err != nil && !input.IsBad(err)) {
			t.Fatalf("got %v and %v", directions, err)
		}
		for _, d := range directions {
			if again, _ := Select(topology, []string{nameOf(topology, d)}); !slices.Equal(again, []graph.Direction{d}) {
				t.Errorf("%s selects %v", nameOf(topology, d), again)
			}
		}
	})
}
