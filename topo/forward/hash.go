package forward

import "math/bits"

// A Function names a hash function.
type Function string

// The hash functions of Volur's own switches. Each gives 16 bits, and all but Mix are linear over GF(2).
// None may ever change, because stored results name paths.
const (
	CRC16      Function = "crc16"
	CRC16CCITT Function = "crc16-ccitt"
	CRC32Low   Function = "crc32-lo"
	CRC32High  Function = "crc32-hi"
	XOR        Function = "xor"
	Mix        Function = "mix"
)

// Functions lists the hash functions of Volur's own switches.
var Functions = []Function{CRC16, CRC16CCITT, CRC32Low, CRC32High, XOR, Mix}

// Fields is a set of header fields.
type Fields uint8

// The header fields that a switch can hash, in the order of FieldNames.
const (
	FieldSrc Fields = 1 << iota
	FieldDst
	FieldProto
	FieldSrcPort
	FieldDstPort
	FieldFlowLabel

	AllFields = 1<<iota - 1
)

// FieldNames has the name of the field 1<<i at index i.
var FieldNames = []string{"src", "dst", "proto", "sport", "dport", "flowlabel"}

// Hash is a switch's hash settings.
type Hash struct {
	Function Function `json:"function"`
	Seed     uint32   `json:"seed"`
	// Rotate is how many bits the 16-bit result is rotated to the right.
	Rotate uint8 `json:"rotate"`
	// Fields is the fields that are hashed. The others count as zero.
	Fields Fields `json:"fields"`
	// Symmetric makes both directions of a flow hash alike. For addresses and for ports, it replaces the source by
	// source XOR destination, and the destination by zero. Unlike sorting the two, that keeps a linear function linear.
	Symmetric bool `json:"symmetric"`
}

// A Hasher is a Hash that has been prepared for hashing keys.
type Hasher struct {
	// tables computes a linear function. It is nil for Mix and for Linux's functions.
	tables *linearTables
	// mixSeed is the initial state of Mix.
	mixSeed uint64

	// Each mask has ones over the fields of a Key that are hashed.
	addrs4Mask    uint64
	src6Mask      uint64
	dst6Mask      uint64
	portsMask     uint32
	flowLabelMask uint32
	protoMask     Proto

	symmetric bool
	rotate    int
	// zero4 and zero6 are a linear function's hashes of an all-zero IPv4 and IPv6 key. The tables are the same for
	// every seed, because the seed changes only these two constants.
	zero4, zero6 uint16
}

func newHasher(h Hash) Hasher {
	mask := func(field Fields) uint64 {
		if h.Fields&field == 0 {
			return 0
		}
		return ^uint64(0)
	}
	hasher := Hasher{
		mixSeed:       splitMix(uint64(h.Seed)),
		addrs4Mask:    mask(FieldSrc)<<32 | mask(FieldDst)>>32,
		src6Mask:      mask(FieldSrc),
		dst6Mask:      mask(FieldDst),
		portsMask:     uint32(mask(FieldSrcPort)<<16) | uint32(uint16(mask(FieldDstPort))),
		flowLabelMask: uint32(mask(FieldFlowLabel)),
		protoMask:     Proto(mask(FieldProto)),
		symmetric:     h.Symmetric,
		rotate:        int(h.Rotate),
	}
	if linear, isLinear := linearFunctions[h.Function]; isLinear {
		hasher.tables = linear.tables()
		hasher.zero4 = linear.sum(h.Seed, make([]byte, keyBytes4))
		hasher.zero6 = linear.sum(h.Seed, make([]byte, keyBytes6))
	}
	return hasher
}

// Sum returns the hash of k.
func (h *Hasher) Sum(k *Key) uint16 {
	ports := k.Ports & h.portsMask
	if h.symmetric {
		ports = (ports ^ ports<<16) &^ 0xffff
	}
	if k.IPv6 {
		return bits.RotateLeft16(h.sum6(k, ports), -h.rotate)
	}

	addrs := k.Addrs[0] & h.addrs4Mask
	proto := k.Proto & h.protoMask
	if h.symmetric {
		addrs = (addrs ^ addrs<<32) &^ 0xffffffff
	}
	var sum uint16
	if t := h.tables; t != nil {
		sum = h.zero4 ^
			t.ipv4.words[srcWord4].sum(uint32(addrs>>32)) ^
			t.ipv4.words[dstWord4].sum(uint32(addrs)) ^
			t.ipv4.words[portsWord4].sum(ports) ^
			t.ipv4.proto[proto]
	} else {
		state := splitMix(h.mixSeed ^ addrs)
		sum = uint16(splitMix(state^uint64(ports)<<32^uint64(proto)) >> 48)
	}
	return bits.RotateLeft16(sum, -h.rotate)
}

// sumAll stores the hashes of the first count keys of a batch in b.sums. The usual case, a linear function over all
// the fields of IPv4 keys, has a loop of its own without branches.
func (h *Hasher) sumAll(b *Batch, count int) {
	keys, sums := b.Keys[:count], b.sums[:count]
	if h.tables == nil || h.symmetric || b.HasIPv6 ||
		h.addrs4Mask != ^uint64(0) || h.portsMask != ^uint32(0) || h.protoMask == 0 {
		for i := range keys {
			sums[i] = h.Sum(&keys[i])
		}
		return
	}

	t := &h.tables.ipv4
	zero := h.zero4
	rotate := -h.rotate
	for i := range keys {
		k := &keys[i]
		sum := zero ^
			t.words[srcWord4].sum(uint32(k.Addrs[0]>>32)) ^
			t.words[dstWord4].sum(uint32(k.Addrs[0])) ^
			t.words[portsWord4].sum(k.Ports) ^
			t.proto[k.Proto]
		sums[i] = bits.RotateLeft16(sum, rotate)
	}
}

// sum6 returns the hash of an IPv6 key before rotation. The caller has masked the ports and made them symmetric.
func (h *Hasher) sum6(k *Key, ports uint32) uint16 {
	words := [5]uint64{
		k.Addrs[0] & h.src6Mask,
		k.Addrs[1] & h.src6Mask,
		k.Addrs[2] & h.dst6Mask,
		k.Addrs[3] & h.dst6Mask,
		uint64(ports)<<32 | uint64(k.FlowLabel&h.flowLabelMask),
	}
	if h.symmetric {
		words[0] ^= words[2]
		words[1] ^= words[3]
		words[2], words[3] = 0, 0
	}

	if h.tables == nil {
		state := h.mixSeed ^ uint64(k.Proto&h.protoMask)
		for _, word := range words {
			state = splitMix(state ^ word)
		}
		return uint16(state >> 48)
	}
	t := &h.tables.ipv6
	sum := h.zero6 ^ t.proto[k.Proto&h.protoMask]
	for i, word := range words {
		sum ^= t.words[2*i].sum(uint32(word>>32)) ^ t.words[2*i+1].sum(uint32(word))
	}
	return sum
}

// splitMix is one step of SplitMix64 (Steele, Lea and Flood, 2014).
func splitMix(x uint64) uint64 {
	x += 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
