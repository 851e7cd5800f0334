package protocol

import "volur/topo/forward"

// Digests remembers the digest of each switch's latest state, so that a ping of a quiet fabric costs nothing.
type Digests struct {
	known map[int]digestOf
}

type digestOf struct {
	state  *forward.State
	digest []byte
}

// Of returns the digest of a switch's state.
func (d *Digests) Of(sw int, state *forward.State) []byte {
	if d.known == nil {
		d.known = map[int]digestOf{}
	}
	if d.known[sw].state != state {
		digest := state.Digest()
		d.known[sw] = digestOf{state, digest[:]}
	}
	return d.known[sw].digest
}
