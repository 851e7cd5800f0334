package buffers

import (
	"testing"
	"time"

	"volur/hostd/control"
)

const ms = time.Millisecond

// limitedAt returns a sample of a connection that the receive buffer has limited for all its life of some seconds.
func limitedAt(seconds int) *sample {
	age := time.Duration(seconds) * time.Second
	return &sample{at: time.Unix(0, 0).Add(age), busy: age, receiveLimited: age, rtt: 21 * ms, minRTT: 20 * ms}
}

func TestWhichBufferIsBlamed(t *testing.T) {
	tests := map[string]struct {
		change func(before, after *sample)
		want   string
	}{
		"the receive buffer": {func(_, _ *sample) {}, control.ReceiveBuffer},
		"the send buffer": {func(before, after *sample) {
			after.receiveLimited = before.receiveLimited
			after.sendLimited = 900 * ms
		}, control.SendBuffer},
		"limited for under half the time": {func(_, after *sample) { after.receiveLimited -= 600 * ms }, ""},
		"paced, with the window used up": {func(before, after *sample) {
			after.receiveLimited = before.receiveLimited + 100*ms
			after.acked = 4_000_000
			after.peerWindow = 100_000
		}, control.ReceiveBuffer},
		"paced, with the window half used": {func(before, after *sample) {
			after.receiveLimited = before.receiveLimited + 100*ms
			after.acked = 4_000_000
			after.peerWindow = 170_000
		}, ""},
		"paced, with the send buffer used up": {func(before, after *sample) {
			after.receiveLimited = before.receiveLimited
			after.sendLimited = 50 * ms
			after.acked = 4_000_000
			after.sendBuffer = 120_000
		}, control.SendBuffer},
		"buffers that are just large enough": {func(before, after *sample) {
			after.receiveLimited = before.receiveLimited
			after.acked = 4_000_000
			after.peerWindow = 100_000
			after.sendBuffer = 120_000
		}, ""},
		"mostly idle": {func(before, after *sample) {
			after.busy = before.busy + 100*ms
			after.receiveLimited = after.busy
		}, ""},
		"starting":             {func(before, _ *sample) { before.busy = 100 * ms }, ""},
		"a queue at the start": {func(before, _ *sample) { before.rtt = 26 * ms }, ""},
		"a queue at the end":   {func(_, after *sample) { after.rtt = 26 * ms }, ""},
		"jitter on a short path": {func(_, after *sample) {
			after.minRTT = ms / 10
			after.rtt = ms
		}, control.ReceiveBuffer},
	}
	for name, test := range tests {
		before := limitedAt(1)
		after := limitedAt(2)
		test.change(before, after)
		got := limitingBuffer(before, after)
		if got != test.want {
			t.Errorf("%s: got %q, want %q", name, got, test.want)
		}
	}
}
