package forward

import (
	"encoding/binary"
	"math/bits"
	"sort"
)

// The hash functions of Linux's IPv4 multipath routing. They give 31 bits, and are used only with Threshold groups.
const (
	// Linux is the hash of fib_multipath_hash_policy 3, which takes a chosen set of fields.
	Linux Function = "linux"
	// LinuxL3 is the hash of fib_multipath_hash_policy 0, which takes the addresses.
	LinuxL3 Function = "linux-l3"
)

// LinuxFields is the fields that a Linux router can hash: all that an IPv4 packet has.
const LinuxFields = AllFields &^ FieldFlowLabel

// The kinds of group that only a Linux router has.
const (
	// Threshold gives each member a range of hash values in proportion to its weight (RFC 2992).
	Threshold GroupKind = "threshold"
	// Opaque says that packets may not even follow the routes, as under policy routing.
	Opaque GroupKind = "opaque"
)

// IsLinux reports whether a switch with this hash is a Linux router, for which the kernel forwards.
func (h Hash) IsLinux() bool { return h.Function == Linux || h.Function == LinuxL3 }

// The hashed part of the kernel's struct flow_keys: its length, and the offsets of the fields that can be set.
const (
	flowKeysLength = 48
	flowKeysProto  = 2
	flowKeysPorts  = 28
	flowKeysAddrs  = 36
)

// linuxSum returns the hash that the kernel of a little-endian machine computes for an IPv4 key.
func (h Hash) linuxSum(k *Key) uint32 {
	ifHashed := func(field Fields, value uint32) uint32 {
		if h.Fields&field == 0 {
			return 0
		}
		return value
	}
	src := bits.ReverseBytes32(ifHashed(FieldSrc, uint32(k.Addrs[0]>>32)))
	dst := bits.ReverseBytes32(ifHashed(FieldDst, uint32(k.Addrs[0])))
	srcPort := bits.ReverseBytes16(uint16(ifHashed(FieldSrcPort, k.Ports>>16)))
	dstPort := bits.ReverseBytes16(uint16(ifHashed(FieldDstPort, k.Ports)))

	// The kernel sorts the two addresses and the two ports, comparing network order as if it were the machine's.
	ports := uint32(min(srcPort, dstPort)) | uint32(max(srcPort, dstPort))<<16
	addrs := uint64(min(src, dst)) | uint64(max(src, dst))<<32
	var flowKeys [flowKeysLength]byte
	flowKeys[flowKeysProto] = byte(ifHashed(FieldProto, uint32(k.Proto)))
	binary.LittleEndian.PutUint32(flowKeys[flowKeysPorts:], ports)
	binary.LittleEndian.PutUint64(flowKeys[flowKeysAddrs:], addrs)

	sum := max(1, uint32(sipHash(uint64(h.Seed)<<32|uint64(h.Seed), &flowKeys)))
	if h.Function == Linux {
		sum = jenkins(sum)
	}
	return sum >> 1
}

// sipHash is SipHash-2-4 (Aumasson and Bernstein, 2012) with a key whose two halves are both halfKey.
func sipHash(halfKey uint64, input *[flowKeysLength]byte) uint64 {
	v := [4]uint64{
		halfKey ^ 0x736f6d6570736575,
		halfKey ^ 0x646f72616e646f6d,
		halfKey ^ 0x6c7967656e657261,
		halfKey ^ 0x7465646279746573,
	}
	rounds := func(count int) {
		for range count {
			v[0] += v[1]
			v[2] += v[3]
			v[1] = bits.RotateLeft64(v[1], 13) ^ v[0]
			v[3] = bits.RotateLeft64(v[3], 16) ^ v[2]
			v[0] = bits.RotateLeft64(v[0], 32) + v[3]
			v[2] += v[1]
			v[1] = bits.RotateLeft64(v[1], 17) ^ v[2]
			v[3] = bits.RotateLeft64(v[3], 21) ^ v[0]
			v[2] = bits.RotateLeft64(v[2], 32)
		}
	}

	for offset := 0; offset <= len(input); offset += 8 {
		word := uint64(len(input)) << 56 // A final word holds the length.
		if offset < len(input) {
			word = binary.LittleEndian.Uint64(input[offset:])
		}
		v[3] ^= word
		rounds(2)
		v[0] ^= word
	}
	v[2] ^= 0xff
	rounds(4)
	return v[0] ^ v[1] ^ v[2] ^ v[3]
}

// jenkins hashes two words, the given one and a zero, with the final stage of Jenkins's lookup3 (2006).
func jenkins(word uint32) uint32 {
	const initial = 0xdeadbeef + 8
	state := [3]uint32{initial + word, initial, initial}
	for step, rotation := range [...]int{14, 11, 25, 16, 4, 14, 24} {
		previous := state[(step+1)%3]
		current := (step + 2) % 3
		state[current] = (state[current] ^ previous) - bits.RotateLeft32(previous, rotation)
	}
	return state[2]
}

// newThresholdEntry compiles a group of a Linux router. It keeps the members in their order, as the kernel does.
func newThresholdEntry(s *State, group Group) Entry {
	const maxWeight = 1 << 16
	var ports []uint16
	var runningTotals []uint64
	var total uint64
	for _, member := range group {
		if member.Role != Withdrawn && !s.Ports[member.Ports[0]].Down {
			total += min(max(1, member.Weight), maxWeight)
			ports = append(ports, member.Ports[0])
			runningTotals = append(runningTotals, total)
		}
	}
	switch len(ports) {
	case 0:
		return Entry{fixed: NoRoute}
	case 1:
		return Entry{fixed: int(ports[0])}
	}

	var bounds []uint32
	for _, runningTotal := range runningTotals {
		end := (runningTotal<<31 + total/2) / total // this share of the 2^31 hash values, rounded
		bounds = append(bounds, uint32(end-1))
	}
	return Entry{members: newSlotTable(ports), bounds: bounds}
}

// pickByThreshold returns the port of the first member whose bound is not below sum.
func (e *Entry) pickByThreshold(sum uint32) int {
	member := sort.Search(len(e.bounds)-1, func(i int) bool { return e.bounds[i] >= sum })
	return int(e.members.slots[member])
}
