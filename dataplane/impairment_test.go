package dataplane_test

import (
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"volur/dataplane"
	"volur/internal/input/units"
	"volur/internal/testkit/property"
	"volur/topo/graph"
)

const (
	// tick is the step of the clock in these tests, and so the precision of the times that they see.
	tick = 100 * time.Microsecond
	// numberAt is where a UDP frame's payload holds its number.
	numberAt = 50
)

var fromA = &dataplane.Filter{SrcPorts: []dataplane.Range{{First: 40000, Last: 40000}}}

// An arrival is a numbered frame that has reached host c.
type arrival struct {
	number int
	at     time.Duration
}

// sendNumbered sends a frame to c. Only the frames of host a match fromA.
func (r *rig) sendNumbered(host, number, size int) {
	spec := r.udp(host, c, size)
	spec.SrcPort += uint16(host)
	frame := spec.Bytes()
	binary.BigEndian.PutUint32(frame[numberAt:], uint32(number))
	r.send(host, 1, frame)
}

func (r *rig) takeNumbered() (arrived []arrival) {
	for _, frame := range r.hosts[c].Take() {
		arrived = append(arrived, arrival{int(binary.BigEndian.Uint32(frame[numberAt:])), r.now})
	}
	return arrived
}

// stream sends frame n from a at n ticks, and returns all arrivals.
func (r *rig) stream(count int) (arrived []arrival) {
	for number := 0; number < count || r.stats().InFlight > 0; number++ {
		if number < count {
			r.sendNumbered(a, number, 64)
		}
		arrived = append(arrived, r.takeNumbered()...)
		r.pass(tick)
		arrived = append(arrived, r.takeNumbered()...)
	}
	return arrived
}

func (a arrival) delay() time.Duration { return a.at - time.Duration(a.number)*tick }

func numbersOf(arrived []arrival) (numbers []int) {
	for _, a := range arrived {
		numbers = append(numbers, a.number)
	}
	return numbers
}

func impaired(t tester, fault dataplane.Fault, changes ...func(*dataplane.Config)) *rig {
	r := newRig(t, chain(t, ""), changes...)
	fault.Directions = onMiddle
	r.AddFault(1, &fault)
	return r
}

func TestDelayIsScaledAndJitterKeepsOrder(t *testing.T) {
	atScale2 := func(config *dataplane.Config) { config.Scale = 2 }
	for _, a := range impaired(t, dataplane.Fault{Delay: 5 * time.Millisecond}, atScale2).stream(200) {
		if a.delay() != 10*time.Millisecond {
			t.Fatalf("frame %d took %v", a.number, a.delay())
		}
	}

	r := impaired(t, dataplane.Fault{Delay: 5 * time.Millisecond, Jitter: time.Millisecond})
	arrived := r.stream(1000)
	delays := map[time.Duration]bool{}
	for i, a := range arrived {
		delays[a.delay()] = true
		if a.number != i || (a.delay()-5*time.Millisecond).Abs() > time.Millisecond {
			t.Fatalf("frame %d came in place %d, after %v", a.number, i, a.delay())
		}
	}
	if len(arrived) != 1000 || len(delays) < 5 || r.stats().Late != 0 || r.FaultHits()[1] != 1000 {
		t.Errorf("%d came with %d delays, %d late, hits %v", len(arrived), len(delays), r.stats().Late, r.FaultHits())
	}
}

func TestReorderingMovesItsShareAndFollowsItsSeed(t *testing.T) {
	const count = 2000
	for _, test := range []struct{ delay, ofReordered time.Duration }{
		{delay: 3 * time.Millisecond, ofReordered: 0},
		{delay: 0, ofReordered: time.Millisecond},
	} {
		fault := dataplane.Fault{Delay: test.delay, Reorder: 0.2, Seed: 1}
		arrived := impaired(t, fault).stream(count)
		byDelay := map[time.Duration]int{}
		for _, a := range arrived {
			byDelay[a.delay()]++
		}
		checkBinomial(t, byDelay[test.ofReordered], count, 0.2)
		if byDelay[test.ofReordered]+byDelay[test.delay] != count || slices.IsSorted(numbersOf(arrived)) {
			t.Errorf("with a delay of %v, frames took %v", test.delay, byDelay)
		}

		again := impaired(t, fault).stream(count)
		fault.Seed++
		if !slices.Equal(arrived, again) || slices.Equal(arrived, impaired(t, fault).stream(count)) {
			t.Error("the seed does not decide which frames are reordered")
		}
	}
}

func TestDuplicatesFollowTheirOriginalsAndLeaveLossesAlone(t *testing.T) {
	const count = 2000
	onlyLoss := numbersOf(impaired(t, dataplane.Fault{Loss: 0.1, Seed: 1}).stream(count))
	r := impaired(t, dataplane.Fault{Loss: 0.1, Duplicate: 0.3, Delay: time.Millisecond, Seed: 1})
	numbers := numbersOf(r.stream(count))

	copies := len(numbers) - len(onlyLoss)
	checkBinomial(t, copies, len(onlyLoss), 0.3)
	if !slices.Equal(slices.Compact(numbers), onlyLoss) || r.stats().Generated != uint64(copies) {
		t.Errorf("other frames were lost, or %d copies were counted as %d", copies, r.stats().Generated)
	}
}

func TestAMatchedRateQueuesOnlyItsOwnFrames(t *testing.T) {
	const size = 1250 - 24 // This takes 1 ms at 10 Mbit/s.
	r := newRig(t, chain(t, "buffer: 25KB"))
	r.AddFault(1, &dataplane.Fault{Directions: onMiddle, Rate: 10 * units.Mbit, Match: fromA})
	for number := range 30 {
		r.sendNumbered(a, number, size)
	}
	r.sendNumbered(b, 99, size)
	if got := numbersOf(r.takeNumbered()); !slices.Equal(got, []int{99}) || r.drops()["queue_full"] != 10 {
		t.Fatalf("%v came at once, and drops are %v", got, r.drops())
	}
	for number := range 20 {
		r.pass(time.Millisecond)
		if got := numbersOf(r.takeNumbered()); !slices.Equal(got, []int{number}) {
			t.Fatalf("%v came at %v", got, r.now)
		}
	}
}

func TestHeldFramesKeepTheirTimesThroughChanges(t *testing.T) {
	r := newRig(t, chain(t, "rate: 1Gbit"))
	r.AddFault(1, &dataplane.Fault{Directions: onMiddle, Delay: 10 * time.Millisecond})
	r.sendNumbered(a, 0, 64)
	r.pass(tick)
	r.SetShape(middle, graph.Shape{Rate: 10 * units.Mbit, Buffer: 256 * units.KB})
	r.ClearFault(1)
	r.sendNumbered(a, 1, 64)

	var got []arrival
	for range 200 {
		r.pass(tick)
		got = append(got, r.takeNumbered()...)
	}
	if want := []arrival{{1, 2 * tick}, {0, 10*time.Millisecond + tick}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestALongDelayLeavesBuffersToOtherTraffic(t *testing.T) {
	const count = 140_000
	r := impaired(t, dataplane.Fault{Delay: time.Minute, Match: fromA})
	r.send(a, count, r.udp(a, c, 64).Bytes())
	r.sendNumbered(b, 1, 64)

	dropped := r.drops()["no_buffer"]
	if dropped == 0 || int(r.stats().InFlight)+dropped != count || len(r.takeNumbered()) != 1 {
		t.Errorf("%d are held and drops are %v, or the other frame was lost", r.stats().InFlight, r.drops())
	}
}

func drawImpairment(t *rapid.T) *dataplane.Fault {
	fault := &dataplane.Fault{
		Directions: onMiddle,
		Delay:      tick * time.Duration(rapid.IntRange(0, 30).Draw(t, "delay")),
		Rate:       rapid.SampledFrom([]units.Rate{0, 50 * units.Mbit}).Draw(t, "rate"),
		Duplicate:  rapid.SampledFrom([]float64{0, 0.5}).Draw(t, "duplicate"),
		Match:      rapid.SampledFrom([]*dataplane.Filter{nil, fromA}).Draw(t, "match"),
		Seed:       rapid.Uint64().Draw(t, "seed"),
	}
	fault.Jitter = fault.Delay / time.Duration(rapid.IntRange(1, 100).Draw(t, "steadiness"))
	return fault
}

// The model runs on computed time, so a worker that wakes seldom delivers the same frames in the same order.
func TestImpairmentsInSeriesDoNotDependOnWhenTheWorkerRuns(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		faults := rapid.SliceOfN(rapid.Custom(drawImpairment), 1, 3).Draw(t, "faults")
		senders := rapid.SliceOfN(rapid.IntRange(a, b), 1, 150).Draw(t, "senders")
		faults[0].Reorder = rapid.SampledFrom([]float64{0, 0.3}).Draw(t, "reorder")
		run := func(step time.Duration) []int {
			r := newRig(t, chain(t, "rate: 100Mbit"))
			for id, fault := range faults {
				r.AddFault(id, fault)
			}
			for number, host := range senders {
				r.sendNumbered(host, number, 200)
			}
			for r.now < 30*time.Millisecond {
				r.pass(step)
			}
			return numbersOf(r.takeNumbered())
		}

		numbers := run(tick / 5)
		if late := run(30 * time.Millisecond); !slices.Equal(numbers, late) {
			t.Fatalf("a punctual worker delivers %v, and a late one %v", numbers, late)
		}
		if len(slices.Compact(slices.Sorted(slices.Values(numbers)))) != len(senders) {
			t.Fatalf("of %d frames, %v arrived", len(senders), numbers)
		}
		ofA := slices.DeleteFunc(numbers, func(number int) bool { return senders[number] != a })
		if faults[0].Reorder == 0 && !slices.IsSorted(ofA) {
			t.Fatalf("one flow arrived as %v", ofA)
		}
	})
}

func TestFramesAreAccountedForWhileImpairmentsComeAndGo(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		r := newRig(t, chain(t, "rate: 100Mbit"), twoWorkers)
		lastID := 0
		t.Repeat(map[string]func(*rapid.T){
			"send": func(t *rapid.T) {
				frame := r.udp(a, c, rapid.SampledFrom([]int{64, 9000}).Draw(t, "size")).Bytes()
				r.hosts[a].Deliver(rapid.IntRange(0, 1).Draw(t, "queue"), frame)
				r.pass(0)
			},
			"add": func(t *rapid.T) {
				lastID++
				r.AddFault(lastID, drawImpairment(t))
			},
			"clear": func(t *rapid.T) { r.ClearFault(rapid.IntRange(0, lastID).Draw(t, "ID")) },
			"wait":  func(t *rapid.T) { r.pass(tick * time.Duration(rapid.IntRange(1, 20).Draw(t, "ticks"))) },
			"link": func(t *rapid.T) {
				r.Update(dataplane.Change{Down: map[int]bool{middle.Link: rapid.Bool().Draw(t, "down")}})
			},
			"rate": func(t *rapid.T) {
				rate := units.Mbit * units.Rate(rapid.IntRange(10, 1000).Draw(t, "rate"))
				r.SetShape(middle, graph.Shape{Rate: rate, Buffer: 256 * units.KB})
			},
			"": func(*rapid.T) { r.checkAccounts() },
		})
		r.pass(time.Minute)
		if left := r.stats().InFlight; left != 0 {
			t.Fatalf("%d frames never arrive", left)
		}
	})
}

func TestAnImpairedLinkAllocatesNothingForAFrame(t *testing.T) {
	r := impaired(t, dataplane.Fault{Delay: time.Millisecond, Reorder: 0.1, Duplicate: 0.1, Rate: units.Gbit})
	r.hosts[c].Loses = func([]byte) bool { return true }
	frame := r.udp(a, c, 64).Bytes()
	allocations := func() float64 {
		return testing.AllocsPerRun(20, func() {
			r.send(a, 100, frame)
			r.pass(2 * time.Millisecond)
		})
	}
	allocations()
	withFault := allocations()
	sentWithFault := float64(r.stats().Sent) / float64(r.stats().Received)
	r.ClearFault(1)
	// The device in memory allocates for each frame that it sends, copies included.
	if without := allocations(); withFault > without*sentWithFault+10 {
		t.Errorf("100 frames take %v allocations with the fault, and %v without", withFault, without)
	}
}
