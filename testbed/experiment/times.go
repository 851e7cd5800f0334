package experiment

import (
	"slices"
	"time"
)

// InRealTime returns the run with all its times in real time. Its scale must be known by then.
func (spec RunSpec) InRealTime() RunSpec {
	if !spec.ModelTime {
		return spec
	}
	scale := time.Duration(spec.Lab.Scale)
	spec.ModelTime = false
	spec.Duration *= scale
	spec.Warmup *= scale
	spec.Record.Every *= scale
	if !spec.HasDefaultDrain {
		spec.Drain *= scale
	}

	// The runs of a point share these lists.
	spec.Commands = slices.Clone(spec.Commands)
	spec.Faults = slices.Clone(spec.Faults)
	spec.Changes = slices.Clone(spec.Changes)
	for i := range spec.Commands {
		spec.Commands[i].At *= scale
		spec.Commands[i].Every *= scale
	}
	for i := range spec.Faults {
		fault := &spec.Faults[i]
		fault.At = (Seconds(fault.At) * scale).Seconds()
		fault.For *= scale
		fault.Flap *= scale
	}
	for i := range spec.Changes {
		spec.Changes[i].At = (Seconds(spec.Changes[i].At) * scale).Seconds()
	}
	return spec
}

// Seconds turns a time of a run's timeline into a duration.
func Seconds(seconds float64) time.Duration {
	return time.Duration(seconds*float64(time.Second) + 0.5)
}

// timeFactor returns what the file's times are multiplied by to check them. An automatic scale may be the highest.
func (s Settings) timeFactor() time.Duration {
	if s.ModelTime {
		return time.Duration(s.scaleToCheck())
	}
	return 1
}

// timeParser returns a parser of the file's times, which must be from lowest to highest in real time.
func (s *settingsReader) timeParser(lowest, highest time.Duration) func(string) (time.Duration, error) {
	lowest /= s.timeFactor()
	if s.Lab.Scale != AutoScale {
		highest /= s.timeFactor()
	}
	return durationParser(lowest, highest)
}
