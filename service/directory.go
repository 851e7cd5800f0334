package service

import "maps"

// A directory holds, for each host, the address at which its hostd serves the gRPC service Peer. A serial number counts
// the changes, so that a hostd can be sent only what has changed since it last asked.
type directory struct {
	addresses map[string]string
	// firstSerial is the serial number of the empty directory. It is random, so that a serial number from another
	// replica or an earlier run is not mistaken for one of this directory.
	firstSerial uint64
	// changedHosts names the host of each change, in order.
	changedHosts []string
}

func newDirectory() directory {
	// The top bit is clear, so that the serial number cannot overflow.
	return directory{addresses: map[string]string{}, firstSerial: randomID()>>1 | 1}
}

func (d *directory) set(host, address string) {
	if d.addresses[host] != address {
		d.addresses[host] = address
		d.changedHosts = append(d.changedHosts, host)
	}
}

// since returns the addresses that have changed after a serial number, and the latest serial number. For a serial
// number that is not one of this directory, it returns all addresses.
func (d *directory) since(serial uint64) (changed map[string]string, latest uint64) {
	latest = d.firstSerial + uint64(len(d.changedHosts))
	if serial < d.firstSerial || serial > latest {
		return maps.Clone(d.addresses), latest
	}
	changed = map[string]string{}
	for _, host := range d.changedHosts[serial-d.firstSerial:] {
		changed[host] = d.addresses[host]
	}
	return changed, latest
}
