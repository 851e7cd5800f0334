package dataplane

import (
	"encoding/binary"
	"time"

	"volur/bpf"
)

// Stamped returns a frame as XDP would hand it over at a time of Step's.
func (p *Plane) Stamped(at time.Duration, frame []byte) []byte {
	stamp := uint64(p.workers[0].epoch.monotonicNS+int64(at))<<16 | bpf.StampMark
	return append(binary.LittleEndian.AppendUint64(nil, stamp), frame...)
}
