package dataplane

import (
	"net/netip"

	"volur/dataplane/internal/port"
	"volur/dataplane/packet"
)

// TunnelCount counts the frames that went to one remote address and came from it. It is never reset.
type TunnelCount = port.TunnelCount

// SetNextHop sets the MAC address by which a remote address is reached. Until then its tunnels send nothing.
func (p *Plane) SetNextHop(remote netip.Addr, mac packet.MAC) {
	p.onEachWorker(func(w *worker) { w.ports.SetNextHop(remote, mac) })
}

// TunnelCounts returns the tunnels' counts, by remote address.
func (p *Plane) TunnelCounts() map[netip.Addr]TunnelCount {
	sums := map[netip.Addr]TunnelCount{}
	p.onEachWorker(func(w *worker) { w.ports.AddTunnelCounts(sums) })
	return sums
}

// UnderlayMissed returns the number of packets that came by an underlay and found no room in a NIC or an RX ring,
// up to the last Stats. It is never reset.
func (p *Plane) UnderlayMissed() (missed uint64) {
	p.onEachWorker(func(w *worker) { missed += w.ports.UnderlayMissed() })

	p.mutex.Lock()
	defer p.mutex.Unlock()
	for _, nic := range p.nics {
		if nic.isUnderlay {
			missed += nic.counted
		}
	}
	return missed
}
