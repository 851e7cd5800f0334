package forward

import (
	"hash/crc32"
	"math/bits"
	"sync"
)

// A linear function reads source, destination, source port, destination port, the flow label in
// four bytes (IPv6 alone) and the protocol, in network order.
const (
	keyBytes4 = 4 + 4 + 2 + 2 + 1
	keyBytes6 = 16 + 16 + 2 + 2 + 4 + 1

	portsWord4, portsWord6, flowLabelWord = 2, 8, 9
)

type linearFunction struct {
	sum    func(seed uint32, key []byte) uint16 // the definition
	tables func() *linearTables                 // the fast way to it
}

var linearFunctions = map[Function]linearFunction{
	CRC16:      newLinear(crc16ARC),
	CRC16CCITT: newLinear(crc16XModem),
	CRC32Low:   newLinear(func(seed uint32, key []byte) uint16 { return uint16(crc32.Update(seed, crc32.IEEETable, key)) }),
	CRC32High:  newLinear(func(seed uint32, key []byte) uint16 { return uint16(crc32.Update(seed, crc32.IEEETable, key) >> 16) }),
	XOR:        newLinear(xorWords),
}

func crc16ARC(seed uint32, key []byte) uint16 {
	register := uint16(seed)
	for _, b := range key {
		register ^= uint16(b)
		for range 8 {
			register = register>>1 ^ 0xa001*(register&1)
		}
	}
	return register
}

func crc16XModem(seed uint32, key []byte) uint16 {
	register := uint16(seed)
	for _, b := range key {
		register ^= uint16(b) << 8
		for range 8 {
			register = register<<1 ^ 0x1021*(register>>15)
		}
	}
	return register
}

func xorWords(seed uint32, key []byte) uint16 {
	sum := uint16(seed)
	for i, b := range key {
		sum ^= uint16(b) << (8 - 8*(i%2))
	}
	return sum
}

// A byteTable holds what each value of one key byte adds to the hash. The look-ups do not depend
// on one another, so the CPU overlaps them, which it cannot do with a running CRC.
type byteTable [256]uint16

type wordTable [4]byteTable

func (t *wordTable) sum(word uint32) uint16 {
	return t[0][word>>24] ^ t[1][byte(word>>16)] ^ t[2][byte(word>>8)] ^ t[3][byte(word)]
}

type linearTables struct {
	ipv4 struct {
		words [keyBytes4 / 4]wordTable
		proto byteTable
	}
	ipv6 struct {
		words [keyBytes6 / 4]wordTable
		proto byteTable
	}
	ports4, ports6, flowLabel wordInfluence
}

// A wordInfluence has, for each bit of the hash, the bits of a key word that flip it.
type wordInfluence [16]uint32

func newLinear(sum func(uint32, []byte) uint16) linearFunction {
	return linearFunction{sum, sync.OnceValue(func() *linearTables {
		t := new(linearTables)
		tabulate(sum, t.ipv4.words[:], &t.ipv4.proto)
		tabulate(sum, t.ipv6.words[:], &t.ipv6.proto)
		t.ports4 = t.ipv4.words[portsWord4].influence()
		t.ports6 = t.ipv6.words[portsWord6].influence()
		t.flowLabel = t.ipv6.words[flowLabelWord].influence()
		return t
	})}
}

func tabulate(sum func(uint32, []byte) uint16, words []wordTable, last *byteTable) {
	key := make([]byte, 4*len(words)+1)
	ofZeros := sum(0, key)
	for position := range key {
		table := last
		if position < len(key)-1 {
			table = &words[position/4][position%4]
		}
		for value := 1; value < len(table); value++ {
			if lowest := value & -value; lowest != value {
				table[value] = table[lowest] ^ table[value^lowest]
			} else {
				key[position] = byte(value)
				table[value] = sum(0, key) ^ ofZeros
			}
		}
		key[position] = 0
	}
}

func (t *wordTable) influence() (rows wordInfluence) {
	for in := range 32 {
		for flipped := t.sum(1 << in); flipped != 0; flipped &= flipped - 1 {
			rows[bits.TrailingZeros16(flipped)] |= 1 << in
		}
	}
	return rows
}

// Linear reports whether Influence applies to h.
func (h *Hasher) Linear() bool { return h.tables != nil }

// Influence returns the bits of a port or the flow label that flip the given bit of the hash.
func (h *Hasher) Influence(field Fields, ipv6 bool, bit int) uint32 {
	bit = (bit + h.rotate) % 16
	if field == FieldFlowLabel {
		return h.tables.flowLabel[bit] & h.flowLabel & MaxFlowLabel
	}
	row := h.tables.ports4[bit]
	if ipv6 {
		row = h.tables.ports6[bit]
	}
	if h.symmetric {
		row = row&^0xffff | row>>16
	}
	row &= h.ports
	if field == FieldSrcPort {
		return row >> 16
	}
	return row & 0xffff
}
