package underlay

import (
	"bytes"
	"slices"
	"testing"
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
