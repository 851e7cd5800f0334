package delay

import (
	"sync"
	"time"
)

// maxDrift is how fast two clocks are taken to drift apart.
const maxDrift = 50e-6

// Clocks estimates how far the clock of each hostd is from the service's, as NTP does (RFC 5905), so that a delay can
// be measured between two machines. The zero value is ready, and safe for concurrent use.
type Clocks struct {
	mutex   sync.Mutex
	offsets map[string]offset
}

// An offset is a hostd's time less the service's. It was right to within maxError at the service's time at.
type offset struct {
	value, maxError, at time.Duration
}

func (o offset) errorAt(now time.Duration) time.Duration {
	return o.maxError + time.Duration(maxDrift*float64((now-o.at).Abs()))
}

// A Call has the times of one call to a hostd. Sent and Returned are by the service's clock, and the others by hostd's.
type Call struct {
	Sent, Called, Answered, Returned time.Duration
}

// Observe takes in a call to the hostd at an address. The quickest calls tell the most.
func (c *Clocks) Observe(address string, call Call) {
	latest := offset{
		value:    (call.Called - call.Sent + call.Answered - call.Returned) / 2,
		maxError: max(0, call.Returned-call.Sent-(call.Answered-call.Called)) / 2,
		at:       call.Returned,
	}

	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.offsets == nil {
		c.offsets = map[string]offset{}
	}
	old, isKnown := c.offsets[address]
	oldError := old.errorAt(latest.at)
	hasJumped := (latest.value - old.value).Abs() > oldError+latest.maxError // The machine has rebooted.
	if !isKnown || hasJumped || latest.maxError < oldError {
		c.offsets[address] = latest
	}
}

// Between returns how far the receiver's clock is ahead of the sender's at the service's time now, and the most that
// this can be wrong by. Both hostds must have been observed.
func (c *Clocks) Between(sender, receiver string, now time.Duration) (ahead, maxError time.Duration) {
	if sender == receiver {
		return 0, 0
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	from, to := c.offsets[sender], c.offsets[receiver]
	return to.value - from.value, from.errorAt(now) + to.errorAt(now)
}
