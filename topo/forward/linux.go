package forward

import (
	"encoding/binary"
	"math/bits"
	"sort"
)

// The hashes of Linux's IPv4 multipath routing. They have 31 bits, and go with Threshold groups alone.
const (
	// Linux is fib_multipath_hash_policy 3, whose fields are chosen.
	Linux Function = "linux"
	// LinuxL3 is policy 0, which takes the addresses.
	LinuxL3 Function = "linux-l3"

	// LinuxFields is all that an IPv4 packet has.
	LinuxFields = AllFields &^ FieldFlowLabel
)

// The kinds of group that only a Linux router has.
const (
	// Threshold gives each member a range of hash values as wide as its weight (RFC 2992).
	Threshold GroupKind = "threshold"
	// Opaque says that even the routes need not hold, as under policy routing.
	Opaque GroupKind = "opaque"
)

// IsLinux reports whether the kernel forwards for a switch with this hash.
func (h Hash) IsLinux() bool { return h.Function == Linux || h.Function == LinuxL3 }

// linuxSum lays a key out as the kernel's struct flow_keys has it on a little-endian machine.
func (h Hash) linuxSum(k *Key) uint32 {
	pick := func(field Fields, value uint32) uint32 {
		if h.Fields&field == 0 {
			return 0
		}
		return value
	}
	src := bits.ReverseBytes32(pick(FieldSrc, uint32(k.Addrs[0]>>32)))
	dst := bits.ReverseBytes32(pick(FieldDst, uint32(k.Addrs[0])))
	srcPort := bits.ReverseBytes16(uint16(pick(FieldSrcPort, k.Ports>>16)))
	dstPort := bits.ReverseBytes16(uint16(pick(FieldDstPort, k.Ports)))
	var input [48]byte
	input[2] = byte(pick(FieldProto, uint32(k.Proto)))
	binary.LittleEndian.PutUint32(input[28:], uint32(min(srcPort, dstPort))|uint32(max(srcPort, dstPort))<<16)
	binary.LittleEndian.PutUint64(input[36:], uint64(min(src, dst))|uint64(max(src, dst))<<32)
	sum := max(1, uint32(sipHash(uint64(h.Seed)<<32|uint64(h.Seed), &input)))
	if h.Function == Linux {
		sum = jenkins(sum)
	}
	return sum >> 1
}

// sipHash is SipHash-2-4 (Aumasson and Bernstein, 2012) under a key whose halves are alike.
func sipHash(halfKey uint64, input *[48]byte) uint64 {
	v := [4]uint64{halfKey ^ 0x736f6d6570736575, halfKey ^ 0x646f72616e646f6d, halfKey ^ 0x6c7967656e657261, halfKey ^ 0x7465646279746573}
	rounds := func(count int) {
		for range count {
			v[0], v[2] = v[0]+v[1], v[2]+v[3]
			v[1], v[3] = bits.RotateLeft64(v[1], 13)^v[0], bits.RotateLeft64(v[3], 16)^v[2]
			v[0], v[2] = bits.RotateLeft64(v[0], 32)+v[3], v[2]+v[1]
			v[1], v[3] = bits.RotateLeft64(v[1], 17)^v[2], bits.RotateLeft64(v[3], 21)^v[0]
			v[2] = bits.RotateLeft64(v[2], 32)
		}
	}
	for at := 0; at <= len(input); at += 8 {
		word := uint64(len(input)) << 56
		if at < len(input) {
			word = binary.LittleEndian.Uint64(input[at:])
		}
		v[3] ^= word
		rounds(2)
		v[0] ^= word
	}
	v[2] ^= 0xff
	rounds(4)
	return v[0] ^ v[1] ^ v[2] ^ v[3]
}

// jenkins is the last stage of Jenkins's lookup3 (2006), on a word and a zero.
func jenkins(word uint32) uint32 {
	const start = 0xdeadbeef + 8
	state := [3]uint32{start + word, start, start}
	for step, turn := range [...]int{14, 11, 25, 16, 4, 14, 24} {
		previous := state[(step+1)%3]
		state[(step+2)%3] = state[(step+2)%3] ^ previous - bits.RotateLeft32(previous, turn)
	}
	return state[2]
}

// newThresholdEntry keeps the members in their order, as the kernel does.
func newThresholdEntry(s *State, group Group) Entry {
	var ports []uint16
	var bounds []uint32
	var cumulative []uint64
	total := uint64(0)
	for _, member := range group {
		if member.Role != Withdrawn && !s.Ports[member.Ports[0]].Down {
			total += min(max(1, member.Weight), 1<<16)
			ports = append(ports, member.Ports[0])
			cumulative = append(cumulative, total)
		}
	}
	switch len(ports) {
	case 0:
		return Entry{only: NoRoute}
	case 1:
		return Entry{only: int(ports[0])}
	}
	for _, weight := range cumulative {
		bounds = append(bounds, uint32((weight<<31+total/2)/total-1))
	}
	return Entry{members: newWheel(ports), bounds: bounds}
}

func (e *Entry) pickByThreshold(sum uint32) int {
	return int(e.members.slots[sort.Search(len(e.bounds)-1, func(i int) bool { return e.bounds[i] >= sum })])
}
