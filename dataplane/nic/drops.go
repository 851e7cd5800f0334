package nic

import (
	"sync"

	"github.com/vishvananda/netlink"
)

// Counters is one reading of a NIC's counters.
type Counters struct {
	// Driver has those of `ethtool -S`, and Link those of `ip -s -s link`.
	Driver map[string]uint64
	Link   netlink.LinkStatistics
}

// dropped returns the frames for which the NIC had no room. XDP never saw them, so no socket has counted them.
func (d Driver) dropped(counters Counters) (frames uint64) {
	anyFound := false
	for _, names := range d.dropCounters {
		for _, name := range names {
			if count, exists := counters.Driver[name]; exists {
				frames += count
				anyFound = true
				break
			}
		}
	}
	if anyFound {
		return frames
	}
	// igb and igc count some frames in both. RxDropped is left out, since it may hold what a socket has counted.
	return max(counters.Link.RxMissedErrors, counters.Link.RxFifoErrors)
}

// A DropMeter counts the frames that a NIC has had no room for. In zero-copy mode that includes those which found the
// fill ring empty. It is safe for concurrent use.
type DropMeter struct {
	driver Driver
	read   func() (Counters, error)

	mutex sync.Mutex
	// last is the NIC's count at the last reading, if hasRead.
	last    uint64
	hasRead bool
	total   uint64
}

// NewDropMeter starts counting from zero.
func NewDropMeter(driver Driver, read func() (Counters, error)) *DropMeter {
	m := &DropMeter{driver: driver, read: read}
	m.Dropped()
	return m
}

// Dropped returns the count, which never falls. It stands still while the NIC cannot be read.
func (m *DropMeter) Dropped() uint64 {
	m.mutex.Lock()
	defer m.mutex.Unlock()

	counters, err := m.read()
	if err != nil {
		return m.total
	}
	count := m.driver.dropped(counters)
	if count < m.last {
		m.last = 0 // A reset of the NIC has cleared its counters.
	}
	if m.hasRead {
		m.total += count - m.last
	}
	m.last = count
	m.hasRead = true
	return m.total
}
