package graph

import (
	"strings"
	"testing"
	"time"

	"volur/internal/input"
	"volur/internal/input/units"
)

func TestDumbbellHasOneBottleneck(t *testing.T) {
	for spec, want := range map[string]Shape{
		"dumbbell:3":                   {Rate: 100 * units.Mbit, Delay: 5 * time.Millisecond, Buffer: 125 * units.KB},
		"dumbbell:3,1Mbit":             {Rate: units.Mbit, Delay: 5 * time.Millisecond, Buffer: 30 * units.KB},
		"dumbbell:3,1Gbit,1ms":         {Rate: units.Gbit, Delay: time.Millisecond, Buffer: 250 * units.KB},
		"Dumbbell:3,50Mbit,10ms,1.5MB": {Rate: 50 * units.Mbit, Delay: 10 * time.Millisecond, Buffer: 1500 * units.KB},
	} {
		topology, err := Preset(spec)
		if err != nil {
			t.Fatalf("%s: %v", spec, err)
		}
		if len(topology.Links) != 7 {
			t.Fatalf("%s has %d links, not 7", spec, len(topology.Links))
		}
		if got := topology.Links[6].Shapes; got != [2]Shape{want, want} {
			t.Errorf("%s has the bottleneck %+v, not %+v", spec, got, want)
		}
		for _, link := range topology.Links[:6] {
			if link.Shapes[0].Rate != 10*want.Rate {
				t.Errorf("%s has a host at %v", spec, link.Shapes[0].Rate)
			}
		}
	}
}

func TestDumbbellRefusesBadArguments(t *testing.T) {
	for spec, want := range map[string]string{
		"dumbbell":                     "write it like dumbbell:2",
		"dumbbell:0":                   "the number of pairs",
		"dumbbell:2,fast":              `"fast"`,
		"dumbbell:2,unlimited":         "cannot be unlimited",
		"dumbbell:2,1Gbit,1h":          "above the limit",
		"dumbbell:2,1Gbit,1ms,100B":    "cannot hold one frame",
		"dumbbell:2,1Gbit,1ms,1MB,1MB": "write it like dumbbell:2",
	} {
		if _, err := Preset(spec); !input.IsBad(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v, which lacks %q", spec, err, want)
		}
	}
}
