// Package balance holds what switches and hosts must agree on to balance load by congestion: the settings, and a
// number for each path.
//
// This package is not part of Volur's public API, and may change in any release.
package balance

import (
	"cmp"
	"fmt"
	"time"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/internal/input/yamldoc"
)

// MaxMetricBits is the most bits of a congestion metric that a congestion tag has room for.
const MaxMetricBits = 8

// The range of each time in Settings.
const (
	minTime = time.Microsecond
	maxTime = 10 * time.Second
)

// Settings are the parameters of balancing by congestion. Their times are in model time, before scaling.
// A field that is zero gets CONGA's value (Alizadeh et al., 2014).
type Settings struct {
	// MetricBits is the precision of a link's congestion metric, which CONGA calls Q. The default is 3.
	MetricBits int `json:"metric_bits"`
	// Tau is the time over which a link's load is estimated. The default is 160 µs.
	Tau time.Duration `json:"tau_ns"`
	// MetricAge is how long the highest metric takes to fall to zero if nothing renews it. The default is 10 ms.
	MetricAge time.Duration `json:"metric_age_ns"`
	// FlowletGap is how long a connection must be idle before it may change its path. The default is 500 µs.
	FlowletGap time.Duration `json:"flowlet_gap_ns"`
}

// WithDefaults returns s with a default in every field that is zero.
func WithDefaults(s Settings) Settings {
	return Settings{
		MetricBits: cmp.Or(s.MetricBits, 3),
		Tau:        cmp.Or(s.Tau, 160*time.Microsecond),
		MetricAge:  cmp.Or(s.MetricAge, 10*time.Millisecond),
		FlowletGap: cmp.Or(s.FlowletGap, 500*time.Microsecond),
	}
}

// Scaled returns s with its defaults filled in, and its times converted to real time in a lab of that scale.
func Scaled(s Settings, scale int) Settings {
	s = WithDefaults(s)
	s.Tau *= time.Duration(scale)
	s.MetricAge *= time.Duration(scale)
	s.FlowletGap *= time.Duration(scale)
	return s
}

// Check returns an error if a setting is out of range.
func Check(s Settings) error {
	s = WithDefaults(s)
	if s.MetricBits < 1 || s.MetricBits > MaxMetricBits {
		return input.Errorf("a metric cannot have %d bits: give from 1 to %d", s.MetricBits, MaxMetricBits)
	}
	return cmp.Or(
		checkTime("tau", s.Tau),
		checkTime("the metric age", s.MetricAge),
		checkTime("the flowlet gap", s.FlowletGap),
	)
}

func checkTime(what string, d time.Duration) error {
	if d < minTime || d > maxTime {
		return input.Errorf("%s is %v, and must be from %v to %v before scaling", what, d, minTime, maxTime)
	}
	return nil
}

// ParseTime parses a value for Tau, MetricAge or FlowletGap, and checks its range.
func ParseTime(text string) (time.Duration, error) {
	d, err := units.ParseDuration(text)
	return d, cmp.Or(err, checkTime("the time", d))
}

// AddFields adds to fields the YAML keys that read the settings into s, and returns fields.
func AddFields(s *Settings, fields yamldoc.Fields) yamldoc.Fields {
	fields["metric_bits"] = yamldoc.Int(&s.MetricBits, "metric_bits", 1, MaxMetricBits)
	fields["tau"] = yamldoc.Example("160us", yamldoc.Into(&s.Tau, ParseTime))
	fields["metric_age"] = yamldoc.Example("10ms", yamldoc.Into(&s.MetricAge, ParseTime))
	fields["flowlet_gap"] = yamldoc.Example("500us", yamldoc.Into(&s.FlowletGap, ParseTime))
	return fields
}

// YAML returns the settings, with their defaults filled in, as the lines that AddFields reads.
func YAML(s Settings) string {
	s = WithDefaults(s)
	return fmt.Sprintf("metric_bits: %d\ntau: %dns\nmetric_age: %dns\nflowlet_gap: %dns\n",
		s.MetricBits, s.Tau, s.MetricAge, s.FlowletGap)
}
