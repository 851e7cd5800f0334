package ethtool

import (
	"encoding/binary"
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Stats returns a driver's own counters by name, as `ethtool -S` shows them.
func (t *Tool) Stats(name string) (map[string]uint64, error) {
	const (
		statsSet = 1 // ETH_SS_STATS
		nameLen  = 32
		// These are the lengths of struct ethtool_gstrings and struct ethtool_stats. Each ends in its count.
		namesHeader, valuesHeader = 12, 8
	)
	info, err := unix.IoctlGetEthtoolDrvinfo(t.fd, name)
	if err != nil {
		return nil, fmt.Errorf("count the counters of %s: %w", name, err)
	}

	// The kernel writes as many counters as there are by then, whatever the room, and adding queues adds counters.
	room := int(info.N_stats) + 1<<14
	names := make([]byte, namesHeader+room*nameLen)
	values := make([]byte, valuesHeader+room*8)
	order := binary.NativeEndian
	order.PutUint32(names, unix.ETHTOOL_GSTRINGS)
	order.PutUint32(names[4:], statsSet)
	order.PutUint32(values, unix.ETHTOOL_GSTATS)
	for _, request := range [][]byte{names, values} {
		if err := t.call(name, unsafe.Pointer(&request[0])); err != nil {
			return nil, fmt.Errorf("read the counters of %s: %w", name, err)
		}
	}

	count := int(order.Uint32(names[namesHeader-4:]))
	if count != int(order.Uint32(values[valuesHeader-4:])) {
		return nil, fmt.Errorf("the counters of %s changed while they were read", name)
	}
	stats := map[string]uint64{}
	for i := range count {
		counter := unix.ByteSliceToString(names[namesHeader+i*nameLen:][:nameLen])
		stats[counter] = order.Uint64(values[valuesHeader+i*8:])
	}
	return stats, nil
}
