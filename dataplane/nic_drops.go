package dataplane

import (
	"slices"

	"volur/dataplane/drop"
	"volur/topo/graph"
)

// nicDrops brings the drops that one device counts for itself into the plane's counters.
type nicDrops struct {
	device Device
	// in is the link direction that is charged. For an underlay it is that of the first tunnel.
	in         graph.Direction
	isUnderlay bool
	// counted is how many of the device's drops the plane has counted. It is never reset.
	counted uint64
}

func newNICDrops(config *Config) (nics []nicDrops) {
	for _, a := range config.Attachments {
		if a.Device != nil {
			nics = append(nics, nicDrops{device: a.Device, in: a.Out.Reversed()})
		}
	}
	for _, device := range config.underlays() {
		first := slices.IndexFunc(config.Tunnels, func(t Tunnel) bool { return t.Underlay == device })
		nics = append(nics, nicDrops{device: device, in: config.Tunnels[first].Out.Reversed(), isUnderlay: true})
	}
	return nics
}

// readNICs returns the count of each of p.nics. A driver may have to ask its firmware, so no worker does this.
func (p *Plane) readNICs() []uint64 {
	dropped := make([]uint64, len(p.nics))
	for i := range p.nics {
		dropped[i] = p.nics[i].device.Dropped()
	}
	return dropped
}

// countNICDrops adds what is new in a result of readNICs to a worker's counters.
func (p *Plane) countNICDrops(w *worker, dropped []uint64) {
	for i := range p.nics {
		nic := &p.nics[i]
		frames := dropped[i] - min(dropped[i], nic.counted) // A later reading may have been counted first.
		nic.counted += frames
		w.ports.Counters.Received += frames
		w.links.Get(nic.in).Counters.Drops[drop.NIC] += frames
	}
}
