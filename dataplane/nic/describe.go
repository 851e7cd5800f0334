package nic

import (
	"fmt"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"volur/dataplane/ethtool"
)

// A Description is all that an interface says about itself without being changed.
type Description struct {
	Basics
	HasCarrier bool             `json:"carrier"`
	Queues     ethtool.Queues   `json:"queues"`
	Rings      ethtool.Rings    `json:"rings"`
	Offloads   ethtool.Offloads `json:"offloads"`
	// HashesUDPPorts says whether UDP's ports help to choose a packet's queue. It is nil if the driver does not say.
	HashesUDPPorts *bool `json:"hashes_udp_ports"`
	// XDP is nil before Linux 6.3, which does not say.
	XDP *XDPFeatures `json:"xdp"`
	// HasProgram says that an XDP program is attached.
	HasProgram bool `json:"has_xdp_program"`
}

// XDPFeatures is what a driver claims to offer, with its present settings.
type XDPFeatures struct {
	// Native says that the driver runs programs that redirect.
	Native   bool `json:"native"`
	ZeroCopy bool `json:"zero_copy"`
	// Fragments and ZeroCopyFragments say that a frame may span buffers: in native mode, and in zero-copy mode.
	Fragments         bool `json:"fragments"`
	ZeroCopyFragments bool `json:"zero_copy_fragments"`
}

// Describe reads an interface. The calling thread must be in the Reader's namespace.
func (r *Reader) Describe(name string) (Description, error) {
	basics, err := r.Basics(name)
	if err != nil {
		return Description{}, err
	}
	link, err := r.links.LinkByIndex(basics.Index)
	if err != nil {
		return Description{}, fmt.Errorf("read the interface %s: %w", name, err)
	}

	d := Description{
		Basics:     basics,
		HasCarrier: r.HasCarrier(basics),
		Queues:     r.Queues(basics),
		Rings:      r.tool.Rings(name),
		Offloads:   r.tool.Offloads(name),
		XDP:        readXDPFeatures(basics.Index),
		HasProgram: link.Attrs().Xdp != nil && link.Attrs().Xdp.Attached,
	}
	if hashes, isKnown := r.tool.HashesUDPPorts(name); isKnown {
		d.HashesUDPPorts = &hashes
	}
	return d, nil
}

// These are from the netlink family netdev, in linux/netdev.h.
const (
	netdevVersion   = 1
	netdevGetDevice = 1

	attributeIndex       = 1
	attributeFeatures    = 3
	attributeMaxSegments = 4

	featureRedirect  = 2
	featureZeroCopy  = 8
	featureFragments = 32
)

// readXDPFeatures returns nil if the kernel does not answer.
func readXDPFeatures(index int) *XDPFeatures {
	family, err := netlink.GenlFamilyGet("netdev")
	if err != nil {
		return nil
	}
	request := nl.NewNetlinkRequest(int(family.ID), 0)
	// nl.Genlmsg leaves the header's two reserved bytes to chance, and this family insists on zeroes.
	request.AddRawData([]byte{netdevGetDevice, netdevVersion, 0, 0})
	request.AddRawData(nl.NewRtAttr(attributeIndex, nl.Uint32Attr(uint32(index))).Serialize())
	replies, err := request.Execute(unix.NETLINK_GENERIC, 0)
	if err != nil || len(replies) == 0 {
		return nil
	}
	attributes, err := nl.ParseRouteAttrAsMap(replies[0][nl.SizeofGenlmsg:])
	if err != nil || len(attributes[attributeFeatures].Value) != 8 {
		return nil
	}

	bits := nl.NativeEndian().Uint64(attributes[attributeFeatures].Value)
	maxSegments := attributes[attributeMaxSegments].Value
	return &XDPFeatures{
		Native:            bits&featureRedirect != 0,
		ZeroCopy:          bits&featureZeroCopy != 0,
		Fragments:         bits&featureFragments != 0,
		ZeroCopyFragments: len(maxSegments) == 4 && nl.NativeEndian().Uint32(maxSegments) > 1,
	}
}
