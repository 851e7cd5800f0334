package tester

import (
	"testing"
	"time"

	"volur/dataplane/memdev"
	"volur/dataplane/packet"
	"volur/internal/machine"
)

// onNICs returns a tester whose generator is cabled to its sink. Both NICs are in zero-copy mode.
func onNICs(t *testing.T, driver memdev.Driver, outer *packet.Outer) (tester *Tester, generator *memdev.Device) {
	open := func(device *memdev.Device) *port {
		p := new(port)
		if err := p.openQueues(device); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = p.memory.Unmap() })
		return p
	}
	generator = memdev.NewNIC(1, driver)
	generator.Peer = memdev.NewNIC(1, driver)
	config := Config{Envelope: envelope, Outer: outer, CPUs: machine.CPUs()[:1]}
	return &Tester{config: config, tx: open(generator), rx: open(generator.Peer)}, generator
}

func TestTheLongestTunnelledFramesReachTheSinkOnEachNIC(t *testing.T) {
	outer := packet.NewOuter(envelope, 0, true)
	for _, driver := range []memdev.Driver{memdev.IXGBE, memdev.I40E, memdev.ICE, memdev.MLX5} {
		tester, _ := onNICs(t, driver, &outer)
		if err := tester.AwaitPath(t.Context(), Sizes{maxFrameSize}, 10*time.Second); err != nil {
			t.Errorf("%s: %v", driver.Name, err)
		}
	}
}

func TestWhatTheSinksNICDropsIsCountedForEachRun(t *testing.T) {
	tester, generator := onNICs(t, memdev.ICE, nil)
	// Each frame comes after a flood that takes all of the sink's chunks, and 9 more.
	generator.Loses = func([]byte) bool {
		for range rxRingSize + 9 {
			generator.Peer.Deliver(0, make([]byte, packet.ShortestFrame))
		}
		return false
	}
	for runsWithAFrame := 0; runsWithAFrame < 2; {
		oneFrame := Load{Sizes: Sizes{minFrameSize}, PerSecond: 1e-6, Duration: 20 * time.Millisecond}
		result, err := tester.Run(t.Context(), oneFrame, func() {})
		if err != nil || result.Received != 0 || result.DroppedAtSink != 10*result.Sent {
			t.Fatalf("%d were sent and %d dropped: %v", result.Sent, result.DroppedAtSink, err)
		}
		runsWithAFrame += int(result.Sent)
		emptier := tester.newThread(0, oneFrame, time.Now())
		for range rxRingSize {
			emptier.receive()
		}
	}
}
