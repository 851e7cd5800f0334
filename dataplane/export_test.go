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

// HeldChunks counts the chunks that the first worker has not got back from its sockets. Stats would collect them.
func (p *Plane) HeldChunks() int {
	_, held := p.workers[0].ports.Chunks()
	return held
}

// NextWakeUp returns the time on Step's clock at which the first worker would wake if it slept now.
func (p *Plane) NextWakeUp() time.Duration { return p.workers[0].scheduler.NextDue().Duration() }
