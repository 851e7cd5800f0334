package underlay

import (
	"bytes"
	"slices"
	"testing"
)

func FuzzKeepalive(f *testing.F) {
	const links = 10
	sound := Keepalive{Boot: 1, Sent: 1 << 40, Down: []int{0, 9}}
	if k, isSound := DecodeKeepalive(sound.Encode(), links); !isSound || k.Sent != sound.Sent || !slices.Equal(k.Down, sound.Down) {
		f.Fatalf("got %+v", k)
	}
	f.Add(sound.Encode())
	f.Add(Keepalive{Down: []int{links}}.Encode())
	f.Fuzz(func(t *testing.T, message []byte) {
		k, isSound := DecodeKeepalive(message, links)
		if isSound && (!bytes.HasPrefix(message, k.Encode()) || slices.ContainsFunc(k.Down, func(link int) bool { return link < 0 || link >= links })) {
			t.Errorf("got %+v", k)
		}
	})
}
