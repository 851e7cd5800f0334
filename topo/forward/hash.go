package forward

import "math/bits"

// Function names a hash function. Each gives 16 bits.
type Function string

// The hash functions. All but Mix are linear over GF(2).
const (
	CRC16      Function = "crc16"
	CRC16CCITT Function = "crc16-ccitt"
	CRC32Low   Function = "crc32-lo"
	CRC32High  Function = "crc32-hi"
	XOR        Function = "xor"
	Mix        Function = "mix"
)

// Functions lists every Function.
var Functions = []Function{CRC16, CRC16CCITT, CRC32Low, CRC32High, XOR, Mix}

// Fields is a set of header fields.
type Fields uint8

// The fields, in the order of FieldNames.
const (
	FieldSrc Fields = 1 << iota
	FieldDst
	FieldProto
	FieldSrcPort
	FieldDstPort
	FieldFlowLabel

	AllFields = 1<<iota - 1
)

// FieldNames has the name of field 1<<i at index i.
var FieldNames = []string{"src", "dst", "proto", "sport", "dport", "flowlabel"}

// Hash is a switch's hash settings.
type Hash struct {
	Function Function `json:"function"`
	Seed     uint32   `json:"seed"`
	// Rotate turns the 16-bit result to the right.
	Rotate uint8 `json:"rotate"`
	// Fields that are not in the set count as zero.
	Fields Fields `json:"fields"`
	// Symmetric replaces source by source XOR destination and destination by zero, for addresses
	// and for ports. Unlike sorting them, that keeps a linear function linear.
	Symmetric bool `json:"symmetric"`
}

// Hasher computes a Hash.
type Hasher struct {
	tables    *linearTables // nil for Mix
	seed      uint64
	addrs4    uint64 // masks of the fields that count
	src, dst  uint64
	ports     uint32
	flowLabel uint32
	proto     Proto
	symmetric bool
	rotate    int
	// zero4 and zero6 are the hashes of a key of zeros, which is all that a seed changes.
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
		seed: stir(uint64(h.Seed)), symmetric: h.Symmetric, rotate: int(h.Rotate),
		src: mask(FieldSrc), dst: mask(FieldDst), addrs4: mask(FieldSrc)<<32 | mask(FieldDst)>>32,
		ports:     uint32(mask(FieldSrcPort)<<16) | uint32(uint16(mask(FieldDstPort))),
		flowLabel: uint32(mask(FieldFlowLabel)), proto: Proto(mask(FieldProto)),
	}
	if linear, isLinear := linearFunctions[h.Function]; isLinear {
		hasher.tables = linear.tables()
		hasher.zero4 = linear.sum(h.Seed, make([]byte, keyBytes4))
		hasher.zero6 = linear.sum(h.Seed, make([]byte, keyBytes6))
	}
	return hasher
}

// Sum hashes k.
func (h *Hasher) Sum(k *Key) uint16 {
	ports := k.Ports & h.ports
	if h.symmetric {
		ports = (ports ^ ports<<16) &^ 0xffff
	}
	if k.IPv6 {
		return bits.RotateLeft16(h.sum6(k, ports), -h.rotate)
	}
	addrs, proto := k.Addrs[0]&h.addrs4, k.Proto&h.proto
	if h.symmetric {
		addrs = (addrs ^ addrs<<32) &^ 0xffffffff
	}
	var sum uint16
	if t := h.tables; t != nil {
		sum = h.zero4 ^ t.ipv4.words[0].sum(uint32(addrs>>32)) ^ t.ipv4.words[1].sum(uint32(addrs)) ^
			t.ipv4.words[2].sum(ports) ^ t.ipv4.proto[proto]
	} else {
		sum = uint16(stir(stir(h.seed^addrs)^uint64(ports)<<32^uint64(proto)) >> 48)
	}
	return bits.RotateLeft16(sum, -h.rotate)
}

// sumAll is Sum for a batch. The usual settings get a loop with nothing to decide.
func (h *Hasher) sumAll(b *Batch, count int) {
	keys, sums := b.Keys[:count], b.sums[:count]
	if h.tables == nil || h.symmetric || b.HasIPv6 || h.addrs4 != ^uint64(0) || h.ports != ^uint32(0) || h.proto == 0 {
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
		sum := zero ^ t.words[0].sum(uint32(k.Addrs[0]>>32)) ^ t.words[1].sum(uint32(k.Addrs[0])) ^ t.words[2].sum(k.Ports) ^ t.proto[k.Proto]
		sums[i] = bits.RotateLeft16(sum, rotate)
	}
}

func (h *Hasher) sum6(k *Key, ports uint32) uint16 {
	words := [5]uint64{
		k.Addrs[0] & h.src, k.Addrs[1] & h.src, k.Addrs[2] & h.dst, k.Addrs[3] & h.dst,
		uint64(ports)<<32 | uint64(k.FlowLabel&h.flowLabel),
	}
	if h.symmetric {
		words[0], words[1], words[2], words[3] = words[0]^words[2], words[1]^words[3], 0, 0
	}
	if h.tables == nil {
		state := h.seed ^ uint64(k.Proto&h.proto)
		for _, word := range words {
			state = stir(state ^ word)
		}
		return uint16(state >> 48)
	}
	t := &h.tables.ipv6
	sum := h.zero6 ^ t.proto[k.Proto&h.proto]
	for i, word := range words {
		sum ^= t.words[2*i].sum(uint32(word>>32)) ^ t.words[2*i+1].sum(uint32(word))
	}
	return sum
}

// stir is one step of SplitMix64 (Steele, Lea and Flood, 2014).
func stir(x uint64) uint64 {
	x += 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
