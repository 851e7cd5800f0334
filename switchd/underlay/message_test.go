package underlay

import (
	"bytes"
	"slices"
	"testing"

	"volur/dataplane/packet"
)

func FuzzKeepalive(f *testing.F) {
	const linkCount = 10
	valid := Keepalive{BootID: 1, Sent: 1 << 40, Down: []int{0, 9}}
	got, ok := DecodeKeepalive(valid.Encode(), linkCount)
	if !ok || got.Sent != valid.Sent || !slices.Equal(got.Down, valid.Down) {
		f.Fatalf("got %+v", got)
	}

	isUnknown := func(link int) bool { return link < 0 || link >= linkCount }
	f.Add(valid.Encode())
	f.Add(Keepalive{Down: []int{linkCount}}.Encode())
	f.Fuzz(func(t *testing.T, message []byte) {
		k, ok := DecodeKeepalive(message, linkCount)
		if ok && (!bytes.HasPrefix(message, k.Encode()) || slices.ContainsFunc(k.Down, isUnknown)) {
			t.Errorf("got %+v", k)
		}
	})
}

func FuzzGreeting(f *testing.F) {
	for _, want := range []Greeting{{}, {IsReply: true}} {
		if got, ok := DecodeGreeting(want.Encode()); !ok || got != want {
			f.Fatalf("got %+v, want %+v", got, want)
		}
		f.Add(want.Encode())
	}
	f.Add(Keepalive{}.Encode())
	f.Fuzz(func(t *testing.T, message []byte) {
		_, isGreeting := DecodeGreeting(message)
		_, isKeepalive := DecodeKeepalive(message, 1)
		if isGreeting && (isKeepalive || message[0] == packet.CheckKind) {
			t.Error("the message is of two kinds")
		}
	})
}
