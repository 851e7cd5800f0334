package switchd

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/switchd/control"
	"volur/topo/graph"
)

func TestFaultsThatMakeNoSenseAreRefused(t *testing.T) {
	topology, _ := graph.Preset("fattree:4")
	for want, test := range map[string]struct {
		on    string
		fault control.Fault
	}{
		"a delay of at least 1ms":   {"link tor1 agg1", control.Fault{Jitter: time.Millisecond}},
		"above the limit":           {"link tor1 agg1", control.Fault{Delay: time.Hour}},
		"cannot be negative":        {"link tor1 agg1", control.Fault{Delay: -1}},
		"a rate must be":            {"link tor1 agg1", control.Fault{Rate: -1}},
		"less than 100%":            {"link tor1 agg1", control.Fault{Reorder: 1}},
		"duplication must be":       {"link tor1 agg1", control.Fault{Duplicate: 2}},
		"as another fault":          {"link tor1 agg1", control.Fault{Delay: 1, Down: true}},
		"only a host can be paused": {"switch tor1", control.Fault{Pause: true}},
		"can be one-way":            {"switch tor1", control.Fault{Delay: 1, OneWay: true}},
		"with a match such as":      {"route agg1 h9", control.Fault{Delay: 1}},
		"one of pause and kill":     {"host h1", control.Fault{Pause: true, Kill: true}},
		"act on a host's programs":  {"host h1", control.Fault{Kill: true, Loss: 1}},
		"does nothing":              {"host h1", control.Fault{}},
		"is a switch":               {"host tor1", control.Fault{Kill: true}},
		"a partition cannot":        {"partition h1 h2", control.Fault{Down: true}},
		"on both sides":             {"partition h1 h1", control.Fault{}},
		`not on "partition h1"`:     {"partition h1", control.Fault{}},
	} {
		words := strings.Fields(test.on)
		test.fault.Kind = control.FaultKind(words[0])
		test.fault.Nodes = words[1:]
		if err := CheckFault(topology, test.fault); !input.IsBad(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAOneWayPartitionFlapsSilently(t *testing.T) {
	withTestFabric(t, func(t *testing.T, f *testFabric) {
		f.inject(control.Fault{OneWay: true, Flap: 2 * time.Second}, control.OnPartition, "tor1", "h9,h1?")
		for second, want := range []int{0, packetCount, 0} {
			got := []int{f.delivered(0, 15), f.delivered(15, 0), f.delivered(0, 4), f.linksDown()}
			if !slices.Equal(got, []int{want, packetCount, packetCount, 0}) {
				t.Errorf("in second %d: across, back, elsewhere and links down are %v", second, got)
			}
			wait(time.Second)
		}
	})
}

func TestTheLowestRateHoldsUntilItsFaultEnds(t *testing.T) {
	withTestFabric(t, func(t *testing.T, f *testFabric) {
		// A frame takes 84 bytes on the wire. So 64 frames, 2 ms apart, all pass at 336 Kbit/s.
		expect := func(rate units.Rate) {
			t.Helper()
			got := f.delivered(0, 15)
			f.now += time.Second
			f.plane.Step(f.now)
			f.hosts[15].Take()
			if want := min(packetCount, int(packetCount*rate/(336*units.Kbit))); got < want-1 || got > want {
				t.Errorf("%d frames passed, and at %v it would be %d", got, rate, want)
			}
		}
		setRate := func(rate string) {
			if _, err := f.links.set(control.LinkChange{A: "h1", B: "tor1", Rate: rate}); err != nil {
				t.Fatal(err)
			}
		}

		f.inject(control.Fault{Rate: 200 * units.Kbit, For: 2 * time.Second}, control.OnHost, "h1")
		f.inject(control.Fault{Rate: 100 * units.Kbit, For: time.Second}, control.OnLink, "tor1", "h1")
		expect(100 * units.Kbit)
		setRate("50Kbit")
		expect(50 * units.Kbit)
		setRate("1Gbit")
		expect(100 * units.Kbit)
		wait(time.Second)
		expect(200 * units.Kbit)
		wait(time.Second)
		expect(units.Gbit)
	})
}

// restart replaces the fabric's faults as a new switchd would, after a pause.
func (f *testFabric) restart(pause time.Duration) {
	saved := f.currentSettings()
	old := f.faults
	old.close()
	wait(pause)
	f.faults = newFaults(old.hosts.config, f.plane, f.routes, f.links)
	f.faults.hosts.act = old.hosts.act
	f.faults.hosts.canAct = old.hosts.canAct
	if err := f.applySettings(saved); err != nil {
		f.t.Fatal(err)
	}
}

func TestTheHistoryKeepsRealTimesAcrossARestart(t *testing.T) {
	withTestFabric(t, func(t *testing.T, f *testFabric) {
		start := time.Now()
		f.inject(control.Fault{}, control.OnPartition, "h1", "h2")
		f.inject(control.Fault{Delay: 1, After: time.Second, For: 2 * time.Second}, control.OnSwitch, "core1")
		f.inject(control.Fault{Loss: 1, After: time.Hour}, control.OnHost, "h3")
		f.inject(control.Fault{}, control.OnPartition, "h1", "h16")
		wait(2 * time.Second)
		if _, err := f.faults.clear([]int{1, 3}); err != nil {
			t.Fatal(err)
		}
		f.restart(5 * time.Second)

		var got []string
		for _, status := range f.faults.history() {
			text := fmt.Sprint(status.ID, " from ", status.Began.Sub(start))
			if !status.Ended.IsZero() {
				text += fmt.Sprint(" to ", status.Ended.Sub(start))
			}
			got = append(got, text)
		}
		want := []string{"1 from 0s to 2s", "2 from 1s to 3s", "4 from 0s"}
		if !slices.Equal(got, want) || f.delivered(0, 15) != 0 {
			t.Errorf("got %q, want %q, or the partition has healed", got, want)
		}
	})
}

func TestAHostGoesOnWhenItsLastFaultEnds(t *testing.T) {
	withTestFabric(t, func(t *testing.T, f *testFabric) {
		hosts := f.faults.hosts
		hosts.config.Ports = []Port{{Out: f.topology.TowardsHost(0), HostNamespace: "h1"}}
		hosts.canAct = func(string) error { return nil }
		stopped := map[bool]bool{}
		var failure error
		hosts.act = func(_ string, isKill, isStopped bool) error {
			stopped[isKill] = isStopped
			return failure
		}
		expect := func(isPaused, isKilled bool) {
			t.Helper()
			if stopped[false] != isPaused || stopped[true] != isKilled {
				t.Errorf("paused is %t, and killed is %t", stopped[false], stopped[true])
			}
		}

		f.inject(control.Fault{Pause: true, For: time.Second}, control.OnHost, "h1")
		f.inject(control.Fault{Pause: true, For: 3 * time.Second}, control.OnHost, "h1")
		f.inject(control.Fault{Kill: true, After: time.Second, For: 9 * time.Second}, control.OnHost, "h1")
		expect(true, false)
		wait(time.Second)
		expect(true, true)
		f.restart(time.Second)
		expect(true, true)
		f.restart(2 * time.Second)
		expect(false, true)
		wait(6 * time.Second)
		expect(false, false)

		failure = errors.New("no freezer")
		_, err := f.faults.add(control.Fault{Kind: control.OnHost, Nodes: []string{"h1"}, Pause: true}, 0)
		expect(false, false)
		if !errors.Is(err, failure) || len(f.faults.list()) != 0 || len(f.faults.history()) != 3 {
			t.Errorf("got %v, and the faults are %v", err, f.faults.list())
		}
	})
}
