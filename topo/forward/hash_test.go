package forward

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
)

// linearFunctionNames is every function but Mix, which is the last.
var linearFunctionNames = Functions[:len(Functions)-1]

// The check values are those of the CRC catalogue, for the text "123456789".
func TestCRCsGiveTheStandardCheckValues(t *testing.T) {
	for function, want := range map[Function]uint16{
		CRC16:      0xbb3d,
		CRC16CCITT: 0x31c3,
		CRC32Low:   0x3926,
		CRC32High:  0xcbf4,
	} {
		if got := linearFunctions[function].sum(0, []byte("123456789")); got != want {
			t.Errorf("%s: got %#x, want %#x", function, got, want)
		}
	}
}

// Stored topologies and results name paths, so a hash function must never change.
func TestMixNeverChanges(t *testing.T) {
	hasher := newHasher(Hash{Function: Mix, Seed: 7, Fields: AllFields})
	for addrs, want := range map[[2]string]uint16{
		{"10.0.1.2", "10.0.2.2"}:   0x27dc,
		{"fd10:1::2", "fd10:2::2"}: 0xce43,
	} {
		key := KeyOf(Header{
			Src:       netip.MustParseAddr(addrs[0]),
			Dst:       netip.MustParseAddr(addrs[1]),
			Proto:     TCP,
			SrcPort:   40000,
			DstPort:   80,
			FlowLabel: 5,
		})
		if got := hasher.Sum(&key); got != want {
			t.Errorf("%v: got %#x, want %#x", addrs, got, want)
		}
	}
}

// drawHeader draws a TCP header of either family.
func drawHeader(t *rapid.T) Header {
	size := rapid.SampledFrom([]int{4, 16}).Draw(t, "address size")
	h := Header{
		Proto:   TCP,
		SrcPort: rapid.Uint16().Draw(t, "sport"),
		DstPort: rapid.Uint16().Draw(t, "dport"),
	}
	h.Src, _ = netip.AddrFromSlice(rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, "src"))
	h.Dst, _ = netip.AddrFromSlice(rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, "dst"))
	if size == 16 {
		h.FlowLabel = rapid.Uint32Range(0, MaxFlowLabel).Draw(t, "label")
	}
	return h
}

// drawHash draws any settings for one of the functions.
func drawHash(t *rapid.T, functions []Function) Hash {
	return Hash{
		Function:  rapid.SampledFrom(functions).Draw(t, "function"),
		Seed:      rapid.Uint32().Draw(t, "seed"),
		Rotate:    rapid.Uint8Range(0, 15).Draw(t, "rotate"),
		Symmetric: rapid.Bool().Draw(t, "symmetric"),
		Fields:    AllFields &^ Fields(rapid.Uint8().Draw(t, "left out")),
	}
}

// documentedInput returns the bytes that are hashed for a header, as the manual's page on routing describes them.
func documentedInput(h Header, hash Hash) []byte {
	field := func(f Fields, value []byte) []byte {
		if hash.Fields&f == 0 {
			clear(value)
		}
		return value
	}
	pair := func(src, dst []byte) []byte {
		if hash.Symmetric {
			for i := range src {
				src[i] ^= dst[i]
				dst[i] = 0
			}
		}
		return append(src, dst...)
	}

	src := field(FieldSrc, h.Src.AsSlice())
	dst := field(FieldDst, h.Dst.AsSlice())
	srcPort := field(FieldSrcPort, binary.BigEndian.AppendUint16(nil, h.SrcPort))
	dstPort := field(FieldDstPort, binary.BigEndian.AppendUint16(nil, h.DstPort))
	input := append(pair(src, dst), pair(srcPort, dstPort)...)
	if h.Dst.Is6() {
		input = append(input, field(FieldFlowLabel, binary.BigEndian.AppendUint32(nil, h.FlowLabel))...)
	}
	return append(input, field(FieldProto, []byte{byte(h.Proto)})...)
}

func TestTablesAgreeWithTheDefinition(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		h := drawHeader(t)
		hash := drawHash(t, linearFunctionNames)
		unrotated := linearFunctions[hash.Function].sum(hash.Seed, documentedInput(h, hash))
		want := bits.RotateLeft16(unrotated, -int(hash.Rotate))

		hasher := newHasher(hash)
		key := KeyOf(h)
		if got := hasher.Sum(&key); got != want {
			t.Fatalf("got %#x, want %#x", got, want)
		}

		batch := Batch{Keys: [BatchSize]Key{key}, HasIPv6: key.IPv6}
		hasher.sumAll(&batch, 1)
		if batch.sums[0] != want {
			t.Fatalf("in a batch: got %#x, want %#x", batch.sums[0], want)
		}
		if key.Header() != h {
			t.Fatalf("the key unpacks to %v", key.Header())
		}
	})
}

func TestSymmetricHashesBothDirectionsAlike(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		h := drawHeader(t)
		h.FlowLabel = 0
		hash := drawHash(t, Functions)
		hash.Symmetric = true
		hash.Fields = AllFields

		hasher := newHasher(hash)
		request, reply := KeyOf(h), KeyOf(h.Reply())
		if hasher.Sum(&request) != hasher.Sum(&reply) {
			t.Fatal("the two directions hash differently")
		}
	})
}

func TestInfluenceTellsWhichBitsFlip(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		h := drawHeader(t)
		hasher := newHasher(drawHash(t, linearFunctionNames))
		flip := rapid.Uint16().Draw(t, "flip")
		field := rapid.SampledFrom([]Fields{FieldSrcPort, FieldDstPort, FieldFlowLabel}).Draw(t, "field")

		changed := h
		switch {
		case field == FieldSrcPort:
			changed.SrcPort ^= flip
		case field == FieldDstPort:
			changed.DstPort ^= flip
		case h.Dst.Is4():
			return // IPv4 has no flow label.
		default:
			changed.FlowLabel ^= uint32(flip)
		}

		before, after := KeyOf(h), KeyOf(changed)
		flipped := int(hasher.Sum(&before) ^ hasher.Sum(&after))
		for bit := range 16 {
			influence := hasher.Influence(field, h.Dst.Is6(), bit)
			if bits.OnesCount32(influence&uint32(flip))&1 != flipped>>bit&1 {
				t.Fatalf("Influence is wrong for bit %d", bit)
			}
		}
	})
}

func FuzzParseProto(f *testing.F) {
	f.Add("TCP")
	f.Add("47")
	f.Fuzz(func(t *testing.T, text string) {
		proto, err := ParseProto(text)
		if err != nil {
			return
		}
		if again, _ := ParseProto(proto.String()); again != proto {
			t.Errorf("%q is %d and reads back as %d", text, proto, again)
		}
	})
}
