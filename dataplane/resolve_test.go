package dataplane_test

import (
	"bytes"
	"maps"
	"net/netip"
	"testing"
	"time"

	"pgregory.net/rapid"

	"volur/dataplane"
	"volur/dataplane/packet"
	"volur/dataplane/packet/packettest"
	"volur/internal/testkit/property"
)

// These are extra addresses in the rack of hosts a and b.
var extra4, extra6 = netip.MustParseAddr("10.0.1.77"), netip.MustParseAddr("fd10:1::5:0:77")

// Hosts answer from these MAC addresses, which the topology does not assign.
const firstMAC, secondMAC packet.MAC = 0x665544332202, 0x775544332202

// datagram returns a numbered frame from c to an address.
func (r *rig) datagram(dst netip.Addr, number byte) []byte {
	spec := r.udp(c, a, 100)
	spec.Src = r.topology.HostAddrs(c).Of(dst.Is6())
	spec.Dst = dst
	spec.Payload[len(spec.Payload)-1] = number
	return spec.Bytes()
}

// claim has a host tell its ToR that an address is at a MAC address, on one of its queues.
func (r *rig) claim(host, queue int, addr netip.Addr, mac packet.MAC) {
	question := packet.Neighbour{Sender: r.topology.SwitchAddrs(0).Of(addr.Is6()), Wanted: addr}
	r.hosts[host].Deliver(queue, question.AppendAnswer(nil, packet.MACOf(r.topology.SwitchAddrs(0).MAC()), mac))
	r.pass(0)
}

// wait lets time pass in steps that are short against the ToRs' timers.
func (r *rig) wait(d time.Duration) {
	for end := r.now + d; r.now < end; {
		r.pass(min(10*time.Millisecond, end-r.now))
	}
	r.pass(0)
}

// take returns how often a host has been asked for an address, and the other frames that it has received.
func (r *rig) take(host int) (requests int, others []packet.Ethernet) {
	for _, frame := range r.hosts[host].Take() {
		if message, _ := packet.Ethernet(frame).Neighbour(); message.Wanted.IsValid() {
			requests++
		} else {
			others = append(others, frame)
		}
	}
	return requests, others
}

// expect checks how many requests and other frames a and b have received.
func (r *rig) expect(when string, requests, others [2]int) {
	r.t.Helper()
	for _, host := range []int{a, b} {
		if asked, got := r.take(host); asked != requests[host] || len(got) != others[host] {
			r.t.Fatalf("%s, host %d got %d requests and %d other frames", when, host, asked, len(got))
		}
	}
}

func TestPacketsWaitInOrderForTheirAddressToBeResolved(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		r := newRig(t, chain(t, ""), func(config *dataplane.Config) {
			config.AskForMACs = true
			config.Workers = rapid.IntRange(1, 2).Draw(t, "workers")
		})
		own := r.topology.HostAddrs(b)
		addr := rapid.SampledFrom([]netip.Addr{extra4, extra6, own.V4, own.V6}).Draw(t, "address")
		before := rapid.IntRange(1, 64).Draw(t, "packets before the answer")
		after := rapid.IntRange(0, 1).Draw(t, "packets after the answer")
		if addr == own.V4 || addr == own.V6 {
			after = 0 // The fast path does not wait for a worker that has yet to notice the answer.
		}

		for number := range before {
			r.send(c, 1, r.datagram(addr, byte(number)))
		}
		requests, early := r.take(b)
		r.checkAccounts()
		r.claim(b, rapid.IntRange(0, 1).Draw(t, "queue"), addr, firstMAC)
		r.send(c, after, r.datagram(addr, byte(before)))
		r.wait(time.Millisecond)

		_, got := r.take(b)
		if requests != 1 || len(early) > 0 || len(got) != before+after || len(r.drops()) > 0 {
			t.Fatalf("got %d requests, %d packets and the drops %v", requests, len(got), r.drops())
		}
		for number, frame := range got {
			var ip packet.IP
			isValid := frame.Parse(len(frame), &ip) == packet.None && (*packet.Head)(frame).TTL(addr.Is6()) == 62
			if !isValid || frame.Dst() != firstMAC || frame[len(frame)-1] != byte(number) {
				t.Fatalf("packet %d is %x", number, frame)
			}
		}
	})
}

func TestAnAddressThatNobodyHasIsUnreachableAfterThreeRequests(t *testing.T) {
	for addr, answer := range map[netip.Addr]string{
		extra4: "DestinationUnreachable(Host)",
		extra6: "DestinationUnreachable(AddressUnreachable)",
	} {
		r := newRig(t, chain(t, ""))
		r.send(c, 100, r.datagram(addr, 0))
		r.wait(2990 * time.Millisecond)
		_, early := r.take(c)
		r.wait(5 * time.Second)
		r.expect("in all", [2]int{3, 3}, [2]int{})

		_, errors := r.take(c)
		if len(early) > 0 || len(errors) != 64 || icmpOf(t, errors[0]) != answer ||
			!maps.Equal(r.drops(), map[string]int{"no_neighbour": 100}) {
			t.Errorf("got %d errors early, %d later, and the drops %v", len(early), len(errors), r.drops())
		}
	}
}

func TestAToRFollowsAnAddressThatMoves(t *testing.T) {
	for _, addr := range []netip.Addr{extra4, extra6} {
		r := newRig(t, chain(t, ""))
		sendAfter := func(d time.Duration) {
			r.wait(d)
			r.send(c, 2, r.datagram(addr, 0))
		}
		r.claim(a, 0, addr, firstMAC)
		sendAfter(time.Second)
		r.expect("after a has claimed it", [2]int{}, [2]int{2, 0})
		r.claim(b, 0, addr, secondMAC)
		sendAfter(0)
		r.expect("after b has claimed it", [2]int{}, [2]int{0, 2})
		sendAfter(2 * time.Second)
		r.expect("when the claim is old", [2]int{0, 1}, [2]int{0, 2})
		sendAfter(time.Second)
		r.expect("when b is silent", [2]int{1, 1}, [2]int{0, 2})
		sendAfter(2 * time.Second)
		r.expect("when the claim has expired", [2]int{1, 1}, [2]int{})
		r.claim(a, 0, addr, firstMAC)
		r.expect("after a has answered", [2]int{}, [2]int{2, 0})

		r.Update(dataplane.Change{Down: map[int]bool{r.topology.TowardsHost(a).Link: true}})
		sendAfter(0)
		r.expect("when the link of a is down", [2]int{0, 1}, [2]int{})
	}
}

func TestAScanIsBoundedAndLeavesOtherAddressesReachable(t *testing.T) {
	r := newRig(t, chain(t, ""))
	r.claim(a, 0, extra4, firstMAC)
	addr := extra6
	for range 2000 {
		addr = addr.Next()
		r.send(c, 1, r.datagram(addr, 0))
	}
	r.send(c, 1, r.datagram(extra4, 0))
	r.expect("during the scan", [2]int{256, 256}, [2]int{1, 0})

	// Of 2,000 claims the ToR keeps 1,024, and so must ask for the others.
	r.wait(4 * time.Second)
	r.expect("after the scan", [2]int{512, 512}, [2]int{})
	for claimed := extra6; claimed != addr; claimed = claimed.Next() {
		r.claim(b, 0, claimed, secondMAC)
	}
	for claimed := extra6; claimed != addr; claimed = claimed.Next() {
		r.send(c, 1, r.datagram(claimed, 0))
	}
	if _, got := r.take(b); len(got) != 1024 && len(got) != 1023 { // The first claim may have kept its place.
		t.Errorf("%d addresses were remembered", len(got))
	}
}

func TestAHostIsAskedAgainWhileItsMACIsNotTheAssignedOne(t *testing.T) {
	r := newRig(t, chain(t, ""))
	own := r.topology.HostAddrs(a)
	r.claim(a, 0, own.V4, firstMAC)
	r.wait(11 * time.Second)
	r.expect("with another MAC address", [2]int{2, 0}, [2]int{})
	r.claim(a, 0, own.V4, packet.MACOf(own.MAC()))
	r.wait(11 * time.Second)
	r.expect("with its own again", [2]int{}, [2]int{})
}

func TestABridgeLearnsTheMACAddressesBehindAHost(t *testing.T) {
	r := newRig(t, chain(t, ""))
	container := [6]byte{2, 9, 9, 9, 9, 9}
	from := func(host int, src, dst [6]byte) packettest.Spec {
		spec := r.udp(host, 1-host, 100)
		spec.SrcMAC = src
		spec.DstMAC = dst
		return spec
	}
	r.exchange(b, from(b, container, r.topology.HostAddrs(a).MAC()).Bytes())
	frame := from(a, r.topology.HostAddrs(a).MAC(), container).Bytes()
	got := r.exchange(a, frame)[b]
	if len(got) != 1 || !bytes.Equal(got[0], frame) || r.stats().Generated > 0 {
		t.Errorf("got %x, and %d copies were flooded", got, r.stats().Generated)
	}
}
