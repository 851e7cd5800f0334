package nic

import (
	"errors"
	"testing"

	"github.com/vishvananda/netlink"
)

func TestEachDriversDropsAreSummedOnce(t *testing.T) {
	type counts = map[string]uint64
	link := netlink.LinkStatistics{RxMissedErrors: 100, RxFifoErrors: 300, RxDropped: 1000}
	for _, c := range []struct {
		driver   string
		counters counts
		want     uint64
	}{
		{"ixgbe", counts{"rx_no_dma_resources": 1, "rx_missed_errors": 2, "rx_dropped": 4}, 3},
		{"i40e", counts{"rx_missed_errors": 1, "port.rx_discards": 2, "rx_dropped": 4}, 3},
		{"i40e", counts{"rx_dropped": 1, "port.rx_dropped": 2}, 3},
		{"ice", counts{"rx_dropped": 1, "rx_dropped.nic": 2, "rx_alloc_fail": 4}, 3},
		{"mlx5_core", counts{"rx_out_of_buffer": 1, "rx_discards_phy": 2, "rx_xsk_xdp_drop": 4}, 3},
		{"mlx5_core", counts{"renamed": 1}, 300},
		{"igc", nil, 300},
	} {
		if got := DriverNamed(c.driver).dropped(Counters{Driver: c.counters, Link: link}); got != c.want {
			t.Errorf("%s with %v: got %d, want %d", c.driver, c.counters, got, c.want)
		}
	}
}

func TestAMeterStartsAtZeroAndSurvivesResetsAndErrors(t *testing.T) {
	const unreadable = 0
	var reading uint64 = unreadable
	meter := NewDropMeter(Driver{}, func() (Counters, error) {
		if reading == unreadable {
			return Counters{}, errors.New("busy")
		}
		return Counters{Link: netlink.LinkStatistics{RxMissedErrors: reading}}, nil
	})
	for _, step := range []struct{ reading, want uint64 }{{500, 0}, {510, 10}, {unreadable, 10}, {511, 11}, {4, 15}} {
		reading = step.reading
		if got := meter.Dropped(); got != step.want {
			t.Errorf("after a reading of %d: got %d, want %d", reading, got, step.want)
		}
	}
}

func TestQueuesOfAnInterfaceThatReportsNone(t *testing.T) {
	for driver, want := range map[string]int{"veth": 16, "bonding": 16, "tun": 1, "e1000": 1} {
		if got := unreportedQueues(driver, 16); got.Active != want || got.Max != want {
			t.Errorf("%s: got %+v, want %d", driver, got, want)
		}
	}
}
