package protocol

import "volur/topo/forward"

// Digests caches the digest of each switch's latest state, so that a ping costs nothing while the state is unchanged.
// The zero value is ready to use.
type Digests struct {
	bySwitch map[int]cachedDigest
}

type cachedDigest struct {
	state  *forward.State
	digest []byte
}

// Of returns the digest of the state of switch sw. It computes the digest only if state is a new pointer.
func (d *Digests) Of(sw int, state *forward.State) []byte {
	if d.bySwitch == nil {
		d.bySwitch = map[int]cachedDigest{}
	}
	if d.bySwitch[sw].state != state {
		digest := state.Digest()
		d.bySwitch[sw] = cachedDigest{state: state, digest: digest[:]}
	}
	return d.bySwitch[sw].digest
}
