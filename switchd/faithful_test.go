package switchd

import (
	"strings"
	"testing"
	"time"

	"volur/dataplane"
	"volur/internal/machine"
	"volur/switchd/control"
	"volur/topo/graph"
)

func TestContentionCountsOnlyWhileTheLabCarriesTraffic(t *testing.T) {
	var meter contentionMeter
	sample := contentionSample{pressure: machine.CPUPressure{HasWaited: true}}
	passSecond := func(frames uint64, waited, stolen time.Duration) {
		sample.at = sample.at.Add(time.Second)
		sample.frames += frames
		sample.pressure.Waited += waited
		sample.pressure.Stolen += stolen
		meter.add(sample)
	}
	passSecond(3, time.Second, time.Second)
	passSecond(1000, time.Second/2, 0)
	passSecond(1000, 0, time.Second/4)
	if got := meter.total(); got != (control.Contention{Seconds: 2, CPUWait: 0.25, HasCPUWait: true, Stolen: 0.125}) {
		t.Errorf("got %+v", got)
	}

	meter.reset()
	sample.frames = 0
	passSecond(500, time.Second, 0)
	if got := meter.total(); got != (control.Contention{Seconds: 1, CPUWait: 1, HasCPUWait: true}) {
		t.Errorf("after a reset, got %+v", got)
	}
}

func TestContentionMakesARunUnfaithful(t *testing.T) {
	for contention, want := range map[control.Contention]string{
		{Seconds: 5, CPUWait: 0.3, Stolen: 0.05}: "",
		{Seconds: 0.5, CPUWait: 1, Stolen: 1}:    "",
		{Seconds: 5, CPUWait: 0.8}:               "programs waited for a CPU for 80% of the time",
		{Seconds: 5, Stolen: 0.2}:                "the hypervisor stole 20% of the CPUs' time",
	} {
		problems := faithfulnessProblems(&control.Stats{Contention: contention}, new(dataplane.Stats))
		if got := strings.Join(problems, ";"); got != want {
			t.Errorf("%+v: got %q", contention, got)
		}
	}
}

func TestTheToleranceFollowsTheRoundTrip(t *testing.T) {
	for _, test := range []struct {
		preset string
		scale  int
		want   time.Duration
	}{
		{preset: "paper-lb", scale: 1, want: time.Millisecond},
		{preset: "paper-lb", scale: 1000, want: 11_200 * time.Microsecond},
		{preset: "paper", scale: 100, want: 3300 * time.Microsecond},
	} {
		topology, _ := graph.Preset(test.preset)
		if got := dataplane.Tolerance(topology.RoundTrip(), test.scale); got != test.want {
			t.Errorf("%+v: got %v", test, got)
		}
	}
	if got := dataplane.Tolerance(40*time.Millisecond, 100); got != 10*time.Millisecond {
		t.Errorf("a long round trip gives %v", got)
	}
}

func TestTheVerdictClaimsOnlyWhatWasChecked(t *testing.T) {
	s := control.Stats{
		Faithful:   true,
		FramesOut:  1000,
		Lateness:   control.Lateness{ToleranceNS: 1e6, RoundTripNS: 8e6, Late: 15},
		Contention: control.Contention{Seconds: 3, CPUWait: 0.04, HasCPUWait: true},
	}
	const want = "The run is faithful: the machine dropped no frame, 98.5% of frames left within 1ms of their time, " +
		"and programs waited for a CPU for 4% of the time."
	if got := control.DescribeFaithfulness(s); got != want {
		t.Errorf("got %q", got)
	}

	s.Lateness.RoundTripNS = 40e3
	s.Contention.HasCPUWait = false
	got := control.DescribeFaithfulness(s)
	if strings.Contains(got, "4%") || !strings.Contains(got, "psi=1") || !strings.Contains(got, "round trip of 40µs") {
		t.Errorf("got %q", got)
	}
}
