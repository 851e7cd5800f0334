package results

import "testing"

func TestABoundIsReadInItsMetricsUnit(t *testing.T) {
	for _, c := range []struct {
		unit        Unit
		bound, want string
	}{
		{BitsPerSecond, "25Mbit", "25 Mbit/s"},
		{BitsPerSecond, "999.9 Mbit/s", "1 Gbit/s"},
		{BitsPerSecond, "0", "0 bit/s"},
		{Bytes, "1500", "1.5 KB"},
		{Bytes, "30GB", "30 GB"},
		{Seconds, "-2s", "-2.00 s"},
		{Number, "-1.5", "-1.5"},
		{"ops/s", "1200 ops/s", "1200 ops/s"},
		{"ops/s", "12", "12 ops/s"},
		{BitsPerSecond, "25", "refused"},
		{BitsPerSecond, "unlimited", "refused"},
		{Share, "-5%", "refused"},
		{"ops/s", "3ms", "refused"},
	} {
		e := Experiment{Own: []OwnMetric{{Name: "mine.max", Unit: c.unit}}}
		got := "refused"
		if comparison, err := e.ParseComparison("Mine.Max > "+c.bound, false); err == nil {
			got = c.unit.Format(comparison.Bound)
		}
		if got != c.want {
			t.Errorf("%q in %q: got %q, want %q", c.bound, c.unit, got, c.want)
		}
	}
}
