package switchd

import (
	"context"
	"slices"
	"time"

	"volur/dataplane/packet"
	"volur/switchd/control"
	"volur/topo/graph"
)

const (
	// retrainTime is how long nothing at all may cross. Attaching XDP takes some NICs' links down for many seconds.
	retrainTime = 15 * time.Second
	// answerTime is how long a test frame is waited for before the next is sent. A later answer still counts.
	answerTime = 100 * time.Millisecond
	// maxMisses is how often a size may be lost while small frames cross, before it counts as lost.
	maxMisses = 5
)

// sizeClasses has a frame just beyond each size of buffer that NICs use, and the full frames of common MTUs.
var sizeClasses = []int{
	packet.ShortestFrame, 129, 257, 513, 1025,
	graph.MinMTU + packet.EthernetLen, 1450 + packet.EthernetLen, 1500 + packet.EthernetLen,
	2049, 3073, 4097, 8193,
}

// sizesUpTo returns the sizes of the test frames for a link with that MTU, in ascending order.
func sizesUpTo(mtu int) []int {
	largest := mtu + packet.EthernetLen
	smaller, _ := slices.BinarySearch(sizeClasses, largest)
	return slices.Concat(sizeClasses[:smaller], []int{largest})
}

// A farEnd is what is known of whether the other end of a cable or tunnel answers test frames.
type farEnd int

const (
	// mayBeAnything is an external node, a gretap, or a switchd from before there were link checks.
	mayBeAnything farEnd = iota
	// shouldAnswer is a switchd that has not been heard from.
	shouldAnswer
	// doesAnswer is this switchd, or one that has shown that it knows link checks.
	doesAnswer
)

// A linkCheck finds out which sizes of frame cross one cable, or the tunnels to one machine.
type linkCheck struct {
	*checkedPath
	workers int
	send    func(size int)
	heard   <-chan packet.Check
	// onUnanswered is told that the far end is not worth waiting for, although the check goes on.
	onUnanswered func()

	// wasAsked says that the far end has sent a test frame of its own.
	wasAsked bool
	// answered has the frames that have come back, and answers counts them with their repeats.
	answered map[sentFrame]bool
	answers  int
}

type sentFrame struct{ worker, size int }

// A checkResult is the outcome of one linkCheck.measure.
type checkResult struct {
	state string
	lost  []int
	// withoutCarrier names the interface, if the state is CheckNoCarrier.
	withoutCarrier string
	// isSuspect says that frames should have crossed and did not, so the driver may be to blame.
	isSuspect bool
}

// measure sends frames of every size, one at a time. A loss counts against a size only if a small frame then crosses,
// so that a link which retrains in the middle fails nothing.
func (c *linkCheck) measure(ctx context.Context) checkResult {
	c.answered = map[sentFrame]bool{}
	if !c.awaitLink(ctx) {
		return c.explainSilence()
	}

	var lost []int
	for _, size := range sizesUpTo(c.mtu) {
		hasCrossed := func() bool { return c.hasCrossed(size) }
		for misses := 0; misses < maxMisses && !hasCrossed(); misses++ {
			c.send(size)
			if !c.listen(ctx, answerTime, hasCrossed) && !c.awaitLink(ctx) {
				return c.explainSilence()
			}
		}
		if !hasCrossed() {
			lost = append(lost, size)
		}
	}
	if len(lost) > 0 {
		return checkResult{state: control.CheckFailed, lost: lost, isSuspect: true}
	}
	return checkResult{state: control.CheckPassed}
}

// awaitLink sends small frames until one is answered, and reports whether that was in time.
func (c *linkCheck) awaitLink(ctx context.Context) bool {
	before := c.answers
	isAnswered := func() bool { return c.answers > before }
	deadline := time.Now().Add(retrainTime)
	for wait := answerTime; ctx.Err() == nil && time.Now().Before(deadline); {
		if c.withoutCarrier() == "" {
			c.greet()
			c.send(packet.ShortestFrame)
		}
		if c.listen(ctx, wait, isAnswered) {
			return true
		}

		// Equipment that may not be Volur's gets only a few frames.
		if c.knownFarEnd() == mayBeAnything {
			c.onUnanswered()
			wait = min(2*wait, time.Until(deadline))
		} else {
			wait = answerTime
		}
	}
	return false
}

// listen takes in what is heard until a condition holds, and reports whether it did in time. It also ends when the far
// end is first heard to ask.
func (c *linkCheck) listen(ctx context.Context, atMost time.Duration, holds func() bool) bool {
	timeout := time.After(atMost)
	for hadAsked := c.wasAsked; !holds() && c.wasAsked == hadAsked; {
		select {
		case frame := <-c.heard:
			c.takeIn(frame)
		case <-timeout:
			return false
		case <-ctx.Done():
			return false
		}
	}
	return holds()
}

func (c *linkCheck) takeIn(frame packet.Check) {
	if frame.IsAnswer {
		c.answers++
		c.answered[sentFrame{int(frame.Worker), frame.Size}] = true
	} else {
		c.wasAsked = true
	}
}

func (c *linkCheck) hasCrossed(size int) bool {
	for worker := range c.workers {
		if !c.answered[sentFrame{worker, size}] {
			return false
		}
	}
	return true
}

func (c *linkCheck) knownFarEnd() farEnd {
	if c.wasAsked || c.answers > 0 {
		return doesAnswer
	}
	return c.farEnd()
}

// explainSilence returns the result for a path that not even small frames have crossed.
func (c *linkCheck) explainSilence() checkResult {
	withoutCarrier := c.withoutCarrier()
	switch farEnd := c.knownFarEnd(); {
	case farEnd == mayBeAnything:
		return checkResult{state: control.CheckUnanswered}
	case withoutCarrier != "":
		return checkResult{state: control.CheckNoCarrier, withoutCarrier: withoutCarrier}
	case farEnd == shouldAnswer:
		// The other machine may be down, or our own NIC may be losing its keepalives too.
		return checkResult{state: control.CheckUnanswered, isSuspect: true}
	}
	return checkResult{state: control.CheckFailed, lost: sizesUpTo(c.mtu), isSuspect: true}
}
