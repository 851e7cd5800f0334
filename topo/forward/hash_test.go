package forward

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
)

// The check values are those of the CRC catalogue, for the text "123456789".
func TestCRCsAreTheStandardOnes(t *testing.T) {
	for function, want := range map[Function]uint16{CRC16: 0xbb3d, CRC16CCITT: 0x31c3, CRC32Low: 0x3926, CRC32High: 0xcbf4} {
		if got := linearFunctions[function].sum(0, []byte("123456789")); got != want {
			t.Errorf("%s: got %#x, want %#x", function, got, want)
		}
	}
}

// Stored topologies and results name paths, so the hashes may never change.
func TestMixIsPinned(t *testing.T) {
	hasher := newHasher(Hash{Function: Mix, Seed: 7, Fields: AllFields})
	for addrs, want := range map[[2]string]uint16{{"10.0.1.2", "10.0.2.2"}: 0x27dc, {"fd10:1::2", "fd10:2::2"}: 0xce43} {
		key := KeyOf(Header{netip.MustParseAddr(addrs[0]), netip.MustParseAddr(addrs[1]), TCP, 40000, 80, 5, Labels{}})
		if got := hasher.Sum(&key); got != want {
			t.Errorf("%v: got %#x, want %#x", addrs, got, want)
		}
	}
}

func drawHeader(t *rapid.T) Header {
	size := rapid.SampledFrom([]int{4, 16}).Draw(t, "address size")
	h := Header{Proto: TCP, SrcPort: rapid.Uint16().Draw(t, "sport"), DstPort: rapid.Uint16().Draw(t, "dport")}
	h.Src, _ = netip.AddrFromSlice(rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, "src"))
	h.Dst, _ = netip.AddrFromSlice(rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, "dst"))
	if size == 16 {
		h.FlowLabel = rapid.Uint32Range(0, MaxFlowLabel).Draw(t, "label")
	}
	return h
}

func drawHash(t *rapid.T, functions []Function) Hash {
	return Hash{
		Function: rapid.SampledFrom(functions).Draw(t, "function"), Seed: rapid.Uint32().Draw(t, "seed"),
		Rotate: rapid.Uint8Range(0, 15).Draw(t, "rotate"), Symmetric: rapid.Bool().Draw(t, "symmetric"),
		Fields: AllFields &^ Fields(rapid.Uint8().Draw(t, "left out")),
	}
}

var linearOnes = Functions[:len(Functions)-1]

// documentedKey lays a header out as docs/routing.md says.
func documentedKey(h Header, hash Hash) []byte {
	field := func(f Fields, value []byte) []byte {
		if hash.Fields&f == 0 {
			clear(value)
		}
		return value
	}
	pair := func(a, b []byte) []byte {
		for i := range a {
			if hash.Symmetric {
				a[i], b[i] = a[i]^b[i], 0
			}
		}
		return append(a, b...)
	}
	key := pair(field(FieldSrc, h.Src.AsSlice()), field(FieldDst, h.Dst.AsSlice()))
	key = append(key, pair(field(FieldSrcPort, binary.BigEndian.AppendUint16(nil, h.SrcPort)), field(FieldDstPort, binary.BigEndian.AppendUint16(nil, h.DstPort)))...)
	if h.Dst.Is6() {
		key = append(key, field(FieldFlowLabel, binary.BigEndian.AppendUint32(nil, h.FlowLabel))...)
	}
	return append(key, field(FieldProto, []byte{byte(h.Proto)})...)
}

func TestTablesAgreeWithTheDefinition(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		h, hash := drawHeader(t), drawHash(t, linearOnes)
		hasher, key := newHasher(hash), KeyOf(h)
		want := bits.RotateLeft16(linearFunctions[hash.Function].sum(hash.Seed, documentedKey(h, hash)), -int(hash.Rotate))
		if got := hasher.Sum(&key); got != want {
			t.Fatalf("got %#x, want %#x", got, want)
		}
		batch := Batch{Keys: [BatchSize]Key{key}, HasIPv6: key.IPv6}
		hasher.sumAll(&batch, 1)
		if batch.sums[0] != want {
			t.Fatalf("in a batch it got %#x, want %#x", batch.sums[0], want)
		}
		if key.Header() != h {
			t.Fatalf("the key unpacks to %v", key.Header())
		}
	})
}

func TestSymmetricHashesBothDirectionsAlike(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		h, hash := drawHeader(t), drawHash(t, Functions)
		h.FlowLabel = 0
		hash.Symmetric = true
		hash.Fields = AllFields
		hasher := newHasher(hash)
		there := KeyOf(h)
		back := KeyOf(h.Reply())
		if hasher.Sum(&there) != hasher.Sum(&back) {
			t.Fatal("the directions differ")
		}
	})
}

func TestInfluenceTellsWhichBitsFlip(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		h := drawHeader(t)
		hasher := newHasher(drawHash(t, linearOnes))
		changed, flip := h, rapid.Uint16().Draw(t, "flip")
		field := rapid.SampledFrom([]Fields{FieldSrcPort, FieldDstPort, FieldFlowLabel}).Draw(t, "field")
		switch {
		case field == FieldSrcPort:
			changed.SrcPort ^= flip
		case field == FieldDstPort:
			changed.DstPort ^= flip
		case h.Dst.Is4():
			return
		default:
			changed.FlowLabel ^= uint32(flip)
		}
		before, after := KeyOf(h), KeyOf(changed)
		for bit := range 16 {
			want := int(hasher.Sum(&before)^hasher.Sum(&after)) >> bit & 1
			if bits.OnesCount32(hasher.Influence(field, h.Dst.Is6(), bit)&uint32(flip))&1 != want {
				t.Fatalf("bit %d is told wrong", bit)
			}
		}
	})
}

func FuzzParseProto(f *testing.F) {
	f.Add("TCP")
	f.Add("47")
	f.Fuzz(func(t *testing.T, text string) {
		if proto, err := ParseProto(text); err == nil {
			if again, _ := ParseProto(proto.String()); again != proto {
				t.Errorf("%q is %d and reads back as %d", text, proto, again)
			}
		}
	})
}
