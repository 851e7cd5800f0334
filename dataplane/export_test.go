package dataplane

import (
	"encoding/binary"
	"time"

	"volur/dataplane/internal/clock"
)

// Stamped returns a frame as XDP would hand it over if it arrived at a time on Step's clock.
func (p *Plane) Stamped(at time.Duration, frame []byte) []byte {
	stamp := p.shared.epoch.Stamp(clock.FromDuration(at))
	return append(binary.LittleEndian.AppendUint64(nil, stamp), frame...)
}

// Monotonic returns a time on Step's clock as the kernel would give it.
func (p *Plane) Monotonic(at time.Duration) int64 {
	return p.shared.epoch.Monotonic(clock.FromDuration(at))
}
