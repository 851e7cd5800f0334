package workload

import (
	"bytes"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"pgregory.net/rapid"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/internal/testkit/property"
	"volur/topo/graph"
)

const clean = "0 0\n1460 0.25\n2920 0.5\n14600 1\n"

func inUTF16(text string) string {
	encoded := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(text)) {
		encoded = append(encoded, byte(unit), byte(unit>>8))
	}
	return string(encoded)
}

func TestEveryShapeOfFileGivesTheSameSizes(t *testing.T) {
	want := Sizes{{0, 0}, {1460, .25}, {2920, .5}, {14600, 1}}
	for _, text := range []string{
		clean, inUTF16(clean), "\ufeff" + strings.ReplaceAll(clean, "\n", "\r"),
		"0,0\r\n1460,0.25\r\n2920, 0.5\r\n1.46e+04,1\r\n",
		"Flow sizes\n\nsize;cdf\n;\n0;0\n1460;0,25\n\"2920\";0,5\n14600;1\n",
		"0\t0\n1460\t0,25 # small\n2920\t0,5\n14600\t1\n",
		"0 0\n1460 25\n2920 50\n14600 100\n",
		"0 0%\n1460 25 %\n2920 50%\n14600 100%\n",
		"5110\n" + clean,
		"0 1 0\n1 1 0.25\n2 1 0.5\n10 1 1\n",
	} {
		if got, warnings, err := Read("f", strings.NewReader(text), ""); err != nil || !slices.Equal(got, want) || warnings != nil {
			t.Errorf("%q: got %v, %v, %v", text, got, warnings, err)
		}
	}
}

func TestPacketsNeedTheirUnitAndAFirstShareIsAPointMass(t *testing.T) {
	const text = "2 0.5\n10 1\n"
	if _, warnings, _ := Read("f", strings.NewReader(text), ""); len(warnings) != 1 || !strings.Contains(warnings[0], "packets") {
		t.Errorf("got %v", warnings)
	}
	if s, warnings, _ := Read("f", strings.NewReader(text), Packets); s.Mean() != 4*packetBytes || s.Quantile(0.1) != 2*packetBytes || s.Quantile(0.75) != 6*packetBytes || warnings != nil {
		t.Errorf("got %v, %v", s, warnings)
	}
	if mean := BuiltIn("Web-Search").Mean(); math.Abs(mean-1_711_250) > 1e-3 {
		t.Errorf("web search has a mean of %v", mean)
	}
}

func TestBadSizesAreRefusedWithTheirLine(t *testing.T) {
	for text, want := range map[string]string{
		"sizes\n":                  "f has no sizes",
		"10 0.5\n20 0.9\n":         "f:2: the shares end at 0.9",
		"10 0.5\n5 1\n":            "f:2: the size or the share is below that of line 1",
		"0.5 10\n1 20\n":           "in the last column",
		"10 0.5\n20 1 1\n":         "f:2: expected 2 numbers and found 3",
		"10 0.5\nmore\n":           `f:2: "more" is not a number`,
		"10KB 0.5\n20 1\n":         `f:1: "10KB" is not a number`,
		"1,500 0.5\n":              "could be decimal or mark thousands",
		"1.500;0,5\n":              "both points and commas",
		"0 1\n":                    "all but empty",
		"1\x000\x00":               "save it as UTF-8",
		strings.Repeat("1", 2<<20): "f:1: the line is longer",
	} {
		if _, _, err := Read("f", strings.NewReader(text), ""); !input.IsBad(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzSizes(f *testing.F) {
	f.Add([]byte(clean))
	f.Add([]byte("title\n5\n1;1;50%\n2;1;100%"))
	f.Fuzz(func(t *testing.T, text []byte) {
		s, _, err := Read("f", bytes.NewReader(text), "")
		if err != nil && !input.IsBad(err) || err == nil && !(s.Quantile(0) <= s.Mean()*1.001 && s.Mean() <= s.Quantile(1)*1.001 && s.Quantile(0.3) <= s.Quantile(0.6)) {
			t.Errorf("got %v, %v", s, err)
		}
	})
}

var paper, _ = graph.Preset("paper")

func TestSchedulesOfferTheLoadInTheirPattern(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		traffic := Traffic{Sizes: Sizes{{1e5, 0}, {3e5, 1}}, Shrink: 10, Load: rapid.Float64Range(0.3, 0.9).Draw(t, "load"), Pattern: rapid.SampledFrom(Patterns).Draw(t, "pattern"), FanIn: 3}
		seed := rapid.Uint64().Draw(t, "seed")
		s, err := Plan(paper, 100, []Traffic{traffic}, 4*time.Second, seed)
		if again, _ := Plan(paper, 100, []Traffic{traffic}, 4*time.Second, seed); err != nil || !reflect.DeepEqual(s, again) || s.Capacity != 48*10e6/8 {
			t.Fatalf("the same seed gave another schedule, or %v", err)
		}
		bytes := 0.0
		partner := map[int]int{}
		together := map[[2]int][]int{}
		for i, f := range s.Flows {
			known, isKnown := partner[f.Src]
			if f.Src == f.Dst || i > 0 && f.Start < s.Flows[i-1].Start || f.Bytes < 1e4 || f.Bytes > 3e4 ||
				traffic.Pattern == CrossRack && f.Src/4 == f.Dst/4 || traffic.Pattern == Permutation && isKnown && known != f.Dst {
				t.Fatalf("flow %d is %+v", i, f)
			}
			arrival := [2]int{int(f.Start), f.Dst}
			bytes = bytes + float64(f.Bytes)
			partner[f.Src] = f.Dst
			together[arrival] = append(together[arrival], f.Src)
		}
		for _, senders := range together {
			if traffic.Pattern == Incast && len(slices.Compact(slices.Sorted(slices.Values(senders)))) != traffic.FanIn {
				t.Fatalf("an incast is from %v", senders)
			}
		}
		if load := bytes / 4 / s.Capacity; math.Abs(load/traffic.Load-1) > 0.12 {
			t.Fatalf("the load is %v", load)
		}
	})
}

func TestALoadMayBeOfTheUplinks(t *testing.T) {
	asymmetric, _ := graph.Preset("paper-lb-asym")
	s, err := Plan(asymmetric, 1000, []Traffic{{Sizes: Fixed(1e4), Load: 0.8, OfUplinks: true, Pattern: CrossRack}}, 10*time.Second, 1)
	if want := 0.8 * 6 * 50e6 / 8 * 10 / 1e4; err != nil || s.Capacity != 6*50e6/8 || math.Abs(float64(len(s.Flows))/want-1) > 0.03 {
		t.Errorf("got %d flows for a capacity of %v, %v", len(s.Flows), s.Capacity, err)
	}
}

func TestTrafficThatCannotBeIsRefused(t *testing.T) {
	for want, c := range map[string]struct {
		topology *graph.Topology
		Traffic
	}{
		"is unlimited":    {paper.WithRate(units.Unlimited), Traffic{}},
		"two hosts":       {paper, Traffic{Hosts: []int{1}}},
		"in one rack":     {paper, Traffic{Hosts: []int{0, 1}, Pattern: CrossRack}},
		"at most 47":      {paper, Traffic{Pattern: Incast, FanIn: 48}},
		"above the limit": {paper, Traffic{Shrink: 1e4}},
	} {
		c.Sizes, c.Load = Fixed(1e6), 0.5
		if !strings.Contains(c.Check(c.topology, 1, time.Second).Error(), want) {
			t.Errorf("no %q", want)
		}
	}
}
