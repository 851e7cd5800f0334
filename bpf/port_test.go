package bpf

import (
	"bytes"
	"encoding/binary"
	"testing"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"volur/internal/testkit/sandbox"
)

// monotonicStamp returns a stamp for the present time, without its mark.
func monotonicStamp() uint64 {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now)
	return uint64(now.Nano()) << 16
}

func TestAFrameIsStampedAndNeverReachesTheStack(t *testing.T) {
	const xdpDrop = 1
	sandbox.Require(t)
	for _, stamped := range []bool{false, true} {
		r, err := LoadRedirect(RedirectOptions{Ifindexes: []int{1}, MaxQueues: 1, StampArrival: stamped})
		if err != nil {
			t.Fatal(err)
		}

		run := &ebpf.RunOptions{Data: bytes.Repeat([]byte{7}, 60), DataOut: make([]byte, 512)}
		before := monotonicStamp()
		verdict, err := r.objects.VolurPort.Run(run)
		after := monotonicStamp()

		prefix, intact := bytes.CutSuffix(run.DataOut, run.Data)
		if err != nil || verdict != xdpDrop || !intact || (len(prefix) == StampLen) != stamped {
			t.Fatalf("verdict %d, %v, with % x", verdict, err, run.DataOut)
		}
		stamp := binary.LittleEndian.Uint64(run.DataOut)
		isInTime := stamp-before <= after-before+StampMark // Differences are compared, because stamps wrap.
		if stamped && (uint16(stamp) != StampMark || !isInTime) {
			t.Errorf("the stamp is %#x, want the mark and a time from %#x to %#x", stamp, before, after)
		}
		if err := r.Close(); err != nil {
			t.Error(err)
		}
	}
}
