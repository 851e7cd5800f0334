// Package balance has what switches and hosts must agree on to balance by congestion: the settings,
// and a number for each path.
package balance

import (
	"cmp"
	"fmt"
	"time"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/internal/input/yamldoc"
)

const (
	// MostBits is as many as a tag has room for.
	MostBits = 8

	shortestTime, longestTime = time.Microsecond, 10 * time.Second
)

// Settings are in the model's time, before scaling. One that is left zero has CONGA's value (Alizadeh et al., 2014).
type Settings struct {
	// MetricBits is Q, the precision of a link's load. The default is 3.
	MetricBits int `json:"metric_bits"`
	// Tau is the time over which a link's load is estimated. The default is 160 µs.
	Tau time.Duration `json:"tau_ns"`
	// MetricAge is how long the highest metric takes to fall to zero if nothing renews it. The default is 10 ms.
	MetricAge time.Duration `json:"metric_age_ns"`
	// FlowletGap is the silence after which a connection may change its path. The default is 500 µs.
	FlowletGap time.Duration `json:"flowlet_gap_ns"`
}

// Completed returns the settings with their defaults filled in.
func Completed(s Settings) Settings {
	return Settings{cmp.Or(s.MetricBits, 3), cmp.Or(s.Tau, 160*time.Microsecond), cmp.Or(s.MetricAge, 10*time.Millisecond), cmp.Or(s.FlowletGap, 500*time.Microsecond)}
}

// Scaled returns the completed settings in the time of a lab with that scale.
func Scaled(s Settings, scale int) Settings {
	s, factor := Completed(s), time.Duration(scale)
	return Settings{s.MetricBits, s.Tau * factor, s.MetricAge * factor, s.FlowletGap * factor}
}

// Check refuses settings that are out of range.
func Check(s Settings) error {
	s = Completed(s)
	if s.MetricBits < 1 || s.MetricBits > MostBits {
		return input.Errorf("a metric cannot have %d bits: give from 1 to %d", s.MetricBits, MostBits)
	}
	return cmp.Or(checkTime("tau", s.Tau), checkTime("the metric age", s.MetricAge), checkTime("the flowlet gap", s.FlowletGap))
}

func checkTime(what string, d time.Duration) error {
	if d < shortestTime || d > longestTime {
		return input.Errorf("%s is %v, and must be from %v to %v before scaling", what, d, shortestTime, longestTime)
	}
	return nil
}

// ParseTime reads one of the times.
func ParseTime(text string) (time.Duration, error) {
	d, err := units.ParseDuration(text)
	return d, cmp.Or(err, checkTime("the time", d))
}

// AddFields adds readers of the settings to those of a mapping, and returns them.
func AddFields(s *Settings, fields yamldoc.Fields) yamldoc.Fields {
	fields["metric_bits"] = yamldoc.Int(&s.MetricBits, "bits", 1, MostBits)
	fields["tau"] = yamldoc.Into(&s.Tau, ParseTime)
	fields["metric_age"] = yamldoc.Into(&s.MetricAge, ParseTime)
	fields["flowlet_gap"] = yamldoc.Into(&s.FlowletGap, ParseTime)
	return fields
}

// YAML writes the lines that AddFields reads.
func YAML(s Settings) string {
	s = Completed(s)
	return fmt.Sprintf("metric_bits: %d\ntau: %dns\nmetric_age: %dns\nflowlet_gap: %dns\n", s.MetricBits, s.Tau, s.MetricAge, s.FlowletGap)
}
