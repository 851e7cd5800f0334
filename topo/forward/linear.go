package forward

import (
	"hash/crc32"
	"math/bits"
	"sync"
)

// The input of a linear function is, in network order: source, destination, source port, destination port, the flow
// label in four bytes (IPv6 only) and the protocol. These are its lengths for IPv4 and IPv6.
const (
	keyBytes4 = 4 + 4 + 2 + 2 + 1
	keyBytes6 = 16 + 16 + 2 + 2 + 4 + 1
)

// The positions of fields in that input, counted in 32-bit words.
const (
	srcWord4   = 0
	dstWord4   = 1
	portsWord4 = 2

	portsWord6     = 8
	flowLabelWord6 = 9
)

// A sumFunc computes a hash function straight from its definition.
type sumFunc func(seed uint32, key []byte) uint16

// A linearFunction is a hash function that is linear over GF(2): each bit of the input flips fixed bits of the hash.
type linearFunction struct {
	sum sumFunc
	// tables returns look-up tables that give the same result faster. They are built on first use.
	tables func() *linearTables
}

var linearFunctions = map[Function]linearFunction{
	CRC16:      newLinear(crc16ARC),
	CRC16CCITT: newLinear(crc16XModem),
	CRC32Low:   newLinear(crc32LowHalf),
	CRC32High:  newLinear(crc32HighHalf),
	XOR:        newLinear(xorWords),
}

func crc16ARC(seed uint32, key []byte) uint16 {
	const reflectedPolynomial = 0xa001
	register := uint16(seed)
	for _, b := range key {
		register ^= uint16(b)
		for range 8 {
			register = register>>1 ^ reflectedPolynomial*(register&1)
		}
	}
	return register
}

func crc16XModem(seed uint32, key []byte) uint16 {
	const polynomial = 0x1021
	register := uint16(seed)
	for _, b := range key {
		register ^= uint16(b) << 8
		for range 8 {
			register = register<<1 ^ polynomial*(register>>15)
		}
	}
	return register
}

func crc32LowHalf(seed uint32, key []byte) uint16 {
	return uint16(crc32.Update(seed, crc32.IEEETable, key))
}

func crc32HighHalf(seed uint32, key []byte) uint16 {
	return uint16(crc32.Update(seed, crc32.IEEETable, key) >> 16)
}

// xorWords returns the XOR of the seed and the key's big-endian 16-bit words.
func xorWords(seed uint32, key []byte) uint16 {
	sum := uint16(seed)
	for i, b := range key {
		sum ^= uint16(b) << (8 - 8*(i%2))
	}
	return sum
}

// A byteTable holds, for one byte of the key, the bits of the hash that each value of the byte flips.
// The look-ups for a key do not depend on one another, so the CPU overlaps them. It cannot do so for a running CRC.
type byteTable [256]uint16

// A wordTable has the byteTables for one 32-bit word of the key, the high byte first.
type wordTable [4]byteTable

// sum returns the bits of the hash that a value of the word flips.
func (t *wordTable) sum(word uint32) uint16 {
	return t[0][word>>24] ^ t[1][byte(word>>16)] ^ t[2][byte(word>>8)] ^ t[3][byte(word)]
}

// linearTables is the table form of one linear function.
type linearTables struct {
	ipv4 struct {
		words [keyBytes4 / 4]wordTable
		proto byteTable
	}
	ipv6 struct {
		words [keyBytes6 / 4]wordTable
		proto byteTable
	}

	// These serve Hasher.Influence, for the words that a host can choose.
	ports4    wordInfluence
	ports6    wordInfluence
	flowLabel wordInfluence
}

// A wordInfluence has, for each bit of the hash, the bits of one word of the key that flip it.
type wordInfluence [16]uint32

func newLinear(sum sumFunc) linearFunction {
	build := func() *linearTables {
		t := new(linearTables)
		fillTables(sum, t.ipv4.words[:], &t.ipv4.proto)
		fillTables(sum, t.ipv6.words[:], &t.ipv6.proto)
		t.ports4 = t.ipv4.words[portsWord4].influence()
		t.ports6 = t.ipv6.words[portsWord6].influence()
		t.flowLabel = t.ipv6.words[flowLabelWord6].influence()
		return t
	}
	return linearFunction{sum: sum, tables: sync.OnceValue(build)}
}

// fillTables fills in the tables for a key that consists of whole words and then the protocol's byte.
func fillTables(sum sumFunc, words []wordTable, proto *byteTable) {
	key := make([]byte, 4*len(words)+1)
	sumOfZeros := sum(0, key)
	for position := range key {
		table := proto
		if position < len(key)-1 {
			table = &words[position/4][position%4]
		}
		// Only values with a single bit are hashed. The others follow from those by linearity.
		for value := 1; value < len(table); value++ {
			if lowestBit := value & -value; lowestBit != value {
				table[value] = table[lowestBit] ^ table[value^lowestBit]
			} else {
				key[position] = byte(value)
				table[value] = sum(0, key) ^ sumOfZeros
			}
		}
		key[position] = 0
	}
}

func (t *wordTable) influence() (rows wordInfluence) {
	for keyBit := range 32 {
		for flipped := t.sum(1 << keyBit); flipped != 0; flipped &= flipped - 1 {
			hashBit := bits.TrailingZeros16(flipped)
			rows[hashBit] |= 1 << keyBit
		}
	}
	return rows
}

// Linear reports whether the hash function is linear, which Influence requires.
func (h *Hasher) Linear() bool { return h.tables != nil }

// Influence returns the bits of a field that flip the given bit of the hash.
// The field is FieldSrcPort, FieldDstPort or FieldFlowLabel.
func (h *Hasher) Influence(field Fields, ipv6 bool, bit int) uint32 {
	bit = (bit + h.rotate) % 16 // the same bit before rotation
	if field == FieldFlowLabel {
		return h.tables.flowLabel[bit] & h.flowLabelMask & MaxFlowLabel
	}

	// The source port is the high half of row, and the destination port the low half.
	row := h.tables.ports4[bit]
	if ipv6 {
		row = h.tables.ports6[bit]
	}
	if h.symmetric {
		row = row&^0xffff | row>>16 // Both ports are hashed in the place of the source port.
	}
	row &= h.portsMask
	if field == FieldSrcPort {
		return row >> 16
	}
	return row & 0xffff
}
