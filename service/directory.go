package service

import "maps"

// A directory has the Peer address of each host. A hostd is sent only what has changed since it last asked.
type directory struct {
	addresses map[string]string
	// The serial is first, which tells this directory from any other, plus the length of changed.
	first   uint64
	changed []string
}

func newDirectory() directory {
	return directory{addresses: map[string]string{}, first: randomID()>>1 | 1}
}

func (d *directory) set(host, address string) {
	if d.addresses[host] != address {
		d.addresses[host] = address
		d.changed = append(d.changed, host)
	}
}

func (d *directory) since(serial uint64) (news map[string]string, latest uint64) {
	latest = d.first + uint64(len(d.changed))
	if serial < d.first || serial > latest {
		return maps.Clone(d.addresses), latest
	}
	news = map[string]string{}
	for _, host := range d.changed[serial-d.first:] {
		news[host] = d.addresses[host]
	}
	return news, latest
}
