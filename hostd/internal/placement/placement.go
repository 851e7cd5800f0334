package hostd

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"volur/bpf"
	"volur/hostd/control"
	"volur/internal/input"
	"volur/topo/forward"
	"volur/topo/predict"
)

// A placer keeps the ports by which new connections take chosen paths right for the present state.
type placer struct {
	placements    []control.Move
	placedVersion uint64
}

// portsFor solves a placement for both families. Where it cannot be met, the entry has no ports.
func (d *hostd) portsFor(network *predict.Network, p control.Move) (entries map[bpf.Tuple]bpf.Placement, err error) {
	t := predict.TopologyOf(network)
	src, srcErr := t.Host(p.Src)
	dst, dstErr := t.Host(p.Dst)
	if err := errors.Join(srcErr, dstErr, d.serves(p.Src)); err != nil {
		return nil, err
	}
	entries = map[bpf.Tuple]bpf.Placement{}
	for _, ipv6 := range []bool{false, true} {
		var entry bpf.Placement
		h := forward.Header{Src: t.HostAddrs(src).Of(ipv6), Dst: t.HostAddrs(dst).Of(ipv6), Proto: forward.TCP, DstPort: p.DstPort}
		_, solveErr := predict.SteerWhere(network, h, predict.Goal{Via: p.Via, ReverseVia: p.ReverseVia}, func(port uint32) bool {
			if bpf.MayAlias(port, p.DstPort) {
				entry.Ports[entry.Count] = uint16(port)
				entry.Count++
			}
			return int(entry.Count) == len(entry.Ports)
		})
		entries[bpf.NewTuple(netip.AddrPortFrom(h.Src, 0), netip.AddrPortFrom(h.Dst, p.DstPort))] = entry
		if entry.Count == 0 {
			err = solveErr
		}
	}
	return entries, err
}

// refreshPlacements follows a new version. While a path is gone, its connections go by plain ECMP.
func (d *hostd) refreshPlacements(network *predict.Network) {
	if d.placedVersion == network.Version() {
		return
	}
	d.placedVersion = network.Version()
	for _, p := range d.placements {
		entries, _ := d.portsFor(network, p)
		for tuple, entry := range entries {
			_ = d.programs.Placements.Put(tuple, entry) // it had room before
		}
	}
}

// placesLike tells the placement that is for the same connections as p.
func placesLike(p control.Move) func(control.Move) bool {
	return func(other control.Move) bool {
		return other.Src == p.Src && other.Dst == p.Dst && other.DstPort == p.DstPort
	}
}

func (d *hostd) place(network *predict.Network, p control.Move) ([]control.Move, error) {
	if p.DstPort == 0 || p.SrcPort != 0 {
		return nil, input.Errorf("new connections are placed by their destination port: give that, and no source port")
	}
	entries, err := d.portsFor(network, p)
	if err != nil {
		return nil, err
	}
	placements := slices.DeleteFunc(append([]control.Move{}, d.placements...), placesLike(p))
	ending := p.Via == nil && p.ReverseVia == nil
	if !ending {
		placements = append(placements, p)
	}
	for tuple, entry := range entries {
		if ending {
			d.programs.Placements.Delete(tuple)
		} else if err := d.programs.Placements.Put(tuple, entry); err != nil {
			return nil, fmt.Errorf("the table of placements is full, so end some: %w", err)
		}
	}
	d.placements = placements
	return placements, d.savePlacements(placements)
}
