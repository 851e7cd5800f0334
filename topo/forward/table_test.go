package forward

import (
	"math"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
)

// drawAddr draws an address from only a few byte values, so that prefixes overlap.
func drawAddr(t *rapid.T) netip.Addr {
	size := rapid.SampledFrom([]int{4, 16}).Draw(t, "size")
	bytes := rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 0x80, 0xff}), size, size).Draw(t, "bytes")
	addr, _ := netip.AddrFromSlice(bytes)
	return addr
}

// drawState draws a switch whose routes each lead to a single port.
func drawState(t *rapid.T) *State {
	s := &State{
		Version: rapid.Uint64().Draw(t, "version"),
		Hash:    Hash{Function: Mix, Seed: rapid.Uint32Range(0, 1).Draw(t, "seed")},
		Kind:    rapid.SampledFrom(GroupKinds).Draw(t, "kind"),
		Ports:   []Port{{Weight: 1}, {Weight: 1}, {Weight: 1}, {Weight: 1, Down: rapid.Bool().Draw(t, "down")}},
	}

	var routes RouteSet
	seen := map[netip.Prefix]bool{}
	for range rapid.IntRange(0, 30).Draw(t, "routes") {
		addr := drawAddr(t)
		prefix := netip.PrefixFrom(addr, rapid.IntRange(0, addr.BitLen()).Draw(t, "length")).Masked()
		if !seen[prefix] {
			seen[prefix] = true
			routes.Add(Group{{Ports: []uint16{rapid.Uint16Range(0, 2).Draw(t, "port")}}}, prefix)
		}
	}
	s.Groups, s.Routes = routes.Finish()
	return s
}

// scanRoutes finds the longest prefix for addr by trying every route.
func scanRoutes(s *State, addr netip.Addr) (port, length int) {
	port, length = NoRoute, -1
	for _, route := range s.Routes {
		if route.Prefix.Contains(addr) && route.Prefix.Bits() > length {
			port = int(s.Groups[route.Group][0].Ports[0])
			length = route.Prefix.Bits()
		}
	}
	return port, length
}

// outgrowTrie adds so many routes that Compile builds a rangeTable. They lie in 9.0.0.0/8, where no drawn address does.
func outgrowTrie(s *State) {
	for i := range maxTrieRoutes + 1 {
		addr := netip.AddrFrom4([4]byte{9, byte(i >> 8), byte(i), 0})
		s.Routes = append(s.Routes, Route{Prefix: netip.PrefixFrom(addr, 24), Group: len(s.Groups)})
	}
	s.Groups = append(s.Groups, nil)
	slices.SortFunc(s.Routes, func(a, b Route) int { return a.Prefix.Compare(b.Prefix) })
}

func TestLookupFindsTheLongestPrefix(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		s := drawState(t)
		if rapid.Bool().Draw(t, "large") {
			outgrowTrie(s)
		}
		table := Compile(s)

		batch := &Batch{HasIPv6: rapid.Bool().Draw(t, "IPv6")}
		for i := range batch.Keys {
			addr := drawAddr(t)
			if addr.Is6() && !batch.HasIPv6 {
				addr = netip.AddrFrom4([4]byte(addr.AsSlice()))
			}
			batch.Keys[i] = KeyOf(Header{Src: addr, Dst: addr})
		}
		table.Decide(batch, BatchSize)

		for i, key := range batch.Keys {
			addr := key.Header().Dst
			wantPort, wantLength := scanRoutes(s, addr)
			match := table.Lookup(&key)
			if batch.Matches[i] != match || int(batch.Egress[i]) != wantPort {
				t.Fatalf("%v: in a batch it got port %d, want %d", addr, batch.Egress[i], wantPort)
			}
			if port := table.Egress(match, &key); port != wantPort || match.PrefixLen() != max(0, wantLength) {
				t.Fatalf("%v: got port %d by /%d, want %d by /%d", addr, port, match.PrefixLen(), wantPort, wantLength)
			}
		}
	})
}

func TestAMemoChangesNoDecision(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		tables := []*Table{Compile(drawState(t)), Compile(drawState(t))}
		var keys []Key
		for range 2 {
			addr := drawAddr(t)
			keys = append(keys, KeyOf(Header{Src: addr, Dst: addr}), KeyOf(Header{Src: addr, Dst: addr, SrcPort: 7}))
		}

		var memo Memo
		for range 20 {
			table := rapid.SampledFrom(tables).Draw(t, "table")
			batch := &Batch{HasIPv6: true}
			count := copy(batch.Keys[:], rapid.SliceOfN(rapid.SampledFrom(keys), 0, 3).Draw(t, "keys"))
			want := *batch
			table.Decide(&want, count)
			memo.Decide(table, batch, count)
			if batch.Matches != want.Matches || batch.Egress != want.Egress {
				t.Fatalf("got the ports %v, want %v", batch.Egress[:count], want.Egress[:count])
			}
		}
	})
}

func TestDiffLeadsFromOneStateToTheOther(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		from, to := drawState(t), drawState(t)
		diff := from.DiffTo(to)
		got, err := from.Apply(diff)
		if err != nil || !reflect.DeepEqual(got, to) {
			t.Fatalf("got %+v, %v; want %+v", got, err, to)
		}

		sameDigest := from.Digest() == to.Digest()
		if diff.Empty() != sameDigest || !to.DiffTo(got).Empty() || got.Digest() != to.Digest() {
			t.Fatal("diff and digest disagree on what is equal")
		}

		from.Version++
		if _, err := from.Apply(diff); err == nil {
			t.Fatal("a diff was applied to the wrong version")
		}
	})
}

// drawGroup returns a switch with one group, of single ports and LAGs.
func drawGroup(t *rapid.T, kind GroupKind) *State {
	s := &State{Kind: kind, Groups: []Group{nil}}
	for range rapid.IntRange(2, 7).Draw(t, "members") {
		var member Member
		for range rapid.IntRange(1, 3).Draw(t, "width") {
			member.Ports = append(member.Ports, uint16(len(s.Ports)))
			s.Ports = append(s.Ports, Port{Weight: rapid.Uint64Range(1, 4).Draw(t, "weight")})
		}
		s.Groups[0] = append(s.Groups[0], member)
	}
	return s
}

// portByHash returns the port that the switch's first group picks for each hash value.
func portByHash(s *State) []int {
	entry := newEntry(s, s.Groups[0])
	ports := make([]int, 1<<16)
	for hash := range ports {
		ports[hash] = entry.Pick(uint16(hash))
	}
	return ports
}

func TestEachKindOfGroupSpreadsHashesAsDocumented(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		s := drawGroup(t, rapid.SampledFrom(GroupKinds).Draw(t, "kind"))
		share := make([]float64, len(s.Ports))
		for _, port := range portByHash(s) {
			share[port] += 1.0 / (1 << 16)
		}
		totalWeight := 0.0
		for _, port := range s.Ports {
			totalWeight += float64(port.Weight)
		}

		for _, member := range s.Groups[0] {
			for _, port := range member.Ports {
				want := 1 / float64(len(s.Groups[0])*len(member.Ports))
				if s.Kind == Weighted || s.Kind == WCMP {
					want = float64(s.Ports[port].Weight) / totalWeight
				}
				if math.Abs(share[port]/want-1) > 0.06 {
					t.Fatalf("port %d has %.4f of the hashes, want %.4f", port, share[port], want)
				}
			}
		}
	})
}

func TestResilientMovesOnlyTheFlowsOfAFailedPort(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		s := drawGroup(t, Resilient)
		s.Groups[0][0].Role = rapid.SampledFrom([]Role{Regular, Withdrawn, Detour}).Draw(t, "role")
		for range 3 {
			before := portByHash(s)
			failed := rapid.IntRange(0, len(s.Ports)-1).Draw(t, "port")
			s.Ports[failed].Down = true
			for hash, port := range portByHash(s) {
				if port == failed || port != before[hash] && before[hash] != failed {
					t.Fatalf("with port %d down, hash %d went from %d to %d", failed, hash, before[hash], port)
				}
			}
		}
	})
}

func TestRequiresHoldsForEveryHashThatPicksThePort(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		s := drawGroup(t, rapid.SampledFrom(GroupKinds).Draw(t, "kind"))
		s.Ports[0].Down = rapid.Bool().Draw(t, "down")
		entry := newEntry(s, s.Groups[0])
		picked := portByHash(s)

		for port := range s.Ports {
			mask, value, possible := entry.Requires(port)
			if possible != slices.Contains(picked, port) || possible != slices.Contains(entry.Ports(), port) {
				t.Fatalf("port %d: possible is %t", port, possible)
			}
			for hash := range picked {
				if picked[hash] == port && uint16(hash)&mask != value {
					t.Fatalf("hash %#x picks port %d and is not %#x under %#x", hash, port, value, mask)
				}
			}
		}
	})
}
