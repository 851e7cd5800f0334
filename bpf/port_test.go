package bpf

import (
	"bytes"
	"encoding/binary"
	"testing"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"volur/internal/testkit/sandbox"
)

func TestMain(m *testing.M) { sandbox.Main(m.Run) }

func monotonicStamp() uint64 {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now)
	return uint64(now.Nano()) << 16
}

func TestAFrameIsStampedAndNeverReachesTheStack(t *testing.T) {
	const xdpDrop = 1
	sandbox.Require(t)
	for _, stamped := range []bool{false, true} {
		r, err := LoadRedirect(RedirectOptions{Ifindexes: []int{1}, MostQueues: 1, StampArrival: stamped})
		if err != nil {
			t.Fatal(err)
		}
		run := &ebpf.RunOptions{Data: bytes.Repeat([]byte{7}, 60), DataOut: make([]byte, 512)}
		before := monotonicStamp()
		verdict, err := r.objects.VolurPort.Run(run)
		prefix, intact := bytes.CutSuffix(run.DataOut, run.Data)
		if err != nil || verdict != xdpDrop || !intact || (len(prefix) == StampLen) != stamped {
			t.Fatalf("verdict %d, %v, with % x", verdict, err, run.DataOut)
		}
		if stamp := binary.LittleEndian.Uint64(run.DataOut); stamped && (uint16(stamp) != StampMark || stamp-before > monotonicStamp()-before+StampMark) {
			t.Errorf("the stamp is %#x, from after %#x", stamp, before)
		}
		if err := r.Close(); err != nil {
			t.Error(err)
		}
	}
}
