package ethtool

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// Rings has the number of descriptors in each of a NIC's own rings. All are 0 if the driver does not say.
type Rings struct {
	RX    int `json:"rx"`
	MaxRX int `json:"max_rx"`
	TX    int `json:"tx"`
	MaxTX int `json:"max_tx"`
}

// Rings returns the sizes of an interface's rings.
func (t *Tool) Rings(name string) Rings {
	// This is struct ethtool_ringparam.
	rings := struct {
		command            uint32
		maxRX, _, _, maxTX uint32
		rx, _, _, tx       uint32
	}{command: unix.ETHTOOL_GRINGPARAM}
	if err := t.call(name, unsafe.Pointer(&rings)); err != nil {
		return Rings{}
	}
	return Rings{RX: int(rings.rx), MaxRX: int(rings.maxRX), TX: int(rings.tx), MaxTX: int(rings.maxTX)}
}

// HashesUDPPorts reports whether both ports of a UDP packet over IPv4 go into the choice of its receive queue.
func (t *Tool) HashesUDPPorts(name string) (hashes, isKnown bool) {
	const bothPorts = 1<<6 | 1<<7 // RXH_L4_B_0_1 and RXH_L4_B_2_3
	// This is the start of struct ethtool_rxnfc, which is all that this command uses.
	request := struct {
		command, flowType uint32
		fields            uint64
	}{command: unix.ETHTOOL_GRXFH, flowType: unix.UDP_V4_FLOW}
	err := t.call(name, unsafe.Pointer(&request))
	return request.fields&bothPorts == bothPorts, err == nil
}

// Offloads says which of the offloads that change received frames are on.
type Offloads struct {
	// LRO merges TCP segments in the NIC.
	LRO bool `json:"lro"`
	// StripsVLAN takes a frame's VLAN tag off before XDP sees it.
	StripsVLAN bool `json:"strips_vlan"`
}

// Offloads returns an interface's receive offloads.
func (t *Tool) Offloads(name string) Offloads {
	const rxVLAN, lro = 1 << 8, 1 << 15 // ETH_FLAG_RXVLAN and ETH_FLAG_LRO
	value := struct{ command, flags uint32 }{command: unix.ETHTOOL_GFLAGS}
	_ = t.call(name, unsafe.Pointer(&value)) // It fails only if the interface is gone.
	return Offloads{LRO: value.flags&lro != 0, StripsVLAN: value.flags&rxVLAN != 0}
}
