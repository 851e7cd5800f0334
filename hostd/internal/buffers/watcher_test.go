package buffers

import (
	"net/netip"
	"slices"
	"testing"

	"volur/bpf"
	"volur/hostd/control"
	"volur/hostd/internal/accounting"
	"volur/hostd/internal/ways"
)

func connectionOpenedAt(opened uint64) *accounting.Connection {
	tuple := bpf.NewTuple(netip.MustParseAddrPort("10.0.1.2:40000"), netip.MustParseAddrPort("10.0.2.2:80"))
	return &accounting.Connection{Endpoint: ways.Endpoint{Tuple: tuple, Host: "a"}, Opened: opened}
}

func TestAFindingAddsUpAndOutlivesItsConnection(t *testing.T) {
	w := NewWatcher(nil)
	c := connectionOpenedAt(1)
	for second := 1; second <= 3; second++ {
		w.judge(map[*accounting.Connection]*sample{c: limitedAt(second)})
	}
	w.judge(nil)

	want := []control.BufferLimit{{
		Host:       "a",
		Peer:       "10.0.2.2",
		SrcPort:    40000,
		DstPort:    80,
		Buffer:     control.ReceiveBuffer,
		Seconds:    2,
		AgeSeconds: 7,
	}}
	got := w.Limits(limitedAt(10).at)
	if !slices.Equal(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestOnlyTheNewestFindingsAreKept(t *testing.T) {
	w := NewWatcher(nil)
	const last = maxFindings + 5
	for second := 1; second <= last; second++ {
		c := connectionOpenedAt(uint64(second))
		w.judge(map[*accounting.Connection]*sample{c: limitedAt(second)})
		w.judge(map[*accounting.Connection]*sample{c: limitedAt(second + 1)})
	}

	got := w.Limits(limitedAt(last + 1).at)
	if len(got) != maxFindings {
		t.Fatalf("%d findings are kept", len(got))
	}
	if got[0].AgeSeconds != 0 || got[maxFindings-1].AgeSeconds != maxFindings-1 {
		t.Errorf("the findings run from %+v to %+v", got[0], got[maxFindings-1])
	}
}
