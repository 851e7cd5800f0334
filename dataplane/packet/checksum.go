package packet

// sum adds the 16-bit words of b to a running Internet checksum (RFC 1071).
func sum(running uint64, b []byte) uint64 {
	for ; len(b) >= 4; b = b[4:] {
		running += uint64(be.Uint32(b))
	}
	for i, last := range b {
		running += uint64(last) << (8 - 8*(i%2))
	}
	return running
}

// fold reduces a running sum to 16 bits.
func fold(running uint64) uint16 {
	running = running>>32 + running&0xffffffff
	running = running>>16 + running&0xffff
	running = running>>16 + running&0xffff
	return uint16(running>>16 + running)
}

// Checksum returns the Internet checksum of b.
func Checksum(b []byte) uint16 { return ^fold(sum(0, b)) }

// replaceWord updates the checksum in field for a 16-bit word that has changed (RFC 1624).
func replaceWord(field []byte, before, after uint16) {
	be.PutUint16(field, ^fold(uint64(^be.Uint16(field))+uint64(^before)+uint64(after)))
}
