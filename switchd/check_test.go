package switchd

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"volur/dataplane"
	"volur/dataplane/packet"
	"volur/switchd/control"
)

// A fakePath is a cable whose far end answers the frames that cross. It runs on synctest's clock.
type fakePath struct {
	checks
	began time.Time
	heard chan packet.Check
	sent  int
}

type pathBehaviour struct {
	farEnd              farEnd
	zeroCopy, noCarrier bool
	crosses             func(size int, at time.Duration) bool
	roundTrip           time.Duration
}

func withPath(t *testing.T, b pathBehaviour, test func(*testing.T, *fakePath)) {
	synctest.Test(t, func(t *testing.T) {
		p := &fakePath{began: time.Now(), heard: make(chan packet.Check, 100)}
		p.add(&checkedPath{
			name: "the cable",
			interfaces: []checkedInterface{{
				name:       "eth1",
				isZeroCopy: func() bool { return b.zeroCopy },
				hasCarrier: func() bool { return !b.noCarrier },
			}},
			mtu:    9000,
			farEnd: func() farEnd { return b.farEnd },
			greet:  func() {},
		}, &dataplane.Checker{Heard: p.heard}, 1)
		p.all[0].send = func(size int) {
			p.sent++
			if b.crosses(size, time.Since(p.began)) {
				time.AfterFunc(b.roundTrip, func() { p.heard <- packet.Check{IsAnswer: true, Size: size} })
			}
		}
		go p.run(t.Context())
		test(t, p)
	})
}

func (p *fakePath) result(ctx context.Context) control.LinkCheck {
	p.await(ctx)
	return p.describe()[0]
}

func never(int, time.Duration) bool { return false }

func TestACheckOutlastsALinkThatRetrainsOrIsSlow(t *testing.T) {
	const second = time.Second
	for name, b := range map[string]pathBehaviour{
		"at once": {crosses: func(_ int, at time.Duration) bool { return at > 12*second }},
		"in the middle": {
			roundTrip: time.Millisecond,
			crosses:   func(_ int, at time.Duration) bool { return at < 5*time.Millisecond || at > 12*second },
		},
		"slow": {roundTrip: 350 * time.Millisecond, crosses: func(int, time.Duration) bool { return true }},
	} {
		b.farEnd = doesAnswer
		b.zeroCopy = true
		withPath(t, b, func(t *testing.T, p *fakePath) {
			got := p.result(t.Context())
			if got.State != control.CheckPassed || len(p.warnings())+len(p.suspects()) > 0 {
				t.Errorf("%s: got %+v and %q", name, got, p.warnings())
			}
		})
	}
}

func TestAFailedCheckNamesTheSizesAndEndsOnceTheyCross(t *testing.T) {
	crosses := func(size int, at time.Duration) bool { return size <= 1518 || at > time.Minute }
	withPath(t, pathBehaviour{farEnd: doesAnswer, crosses: crosses}, func(t *testing.T, p *fakePath) {
		p.await(t.Context())
		stats := control.Stats{Faithful: true}
		p.addTo(&stats)
		want := "test frames of 2049, 3073, 4097, 8193, 9014 bytes did not cross the cable on eth1: " +
			"give the NICs and any switch between them an MTU of 9000, or give the links an MTU of 1500"
		if stats.Faithful || !slices.Equal(stats.Warnings, []string{want}) || len(p.suspects()) > 0 {
			t.Errorf("got %+v", stats)
		}
		wait(2 * time.Minute)
		if got := p.result(t.Context()); got.State != control.CheckPassed || p.warnings() != nil {
			t.Errorf("got %+v and %q", got, p.warnings())
		}
	})
}

func TestWhatSilenceMeansDependsOnTheFarEnd(t *testing.T) {
	for _, c := range []struct {
		pathBehaviour
		state, warning string
		fallsBack      bool
	}{
		{pathBehaviour{farEnd: doesAnswer}, control.CheckFailed, "see that the cable joins these two ports", false},
		{pathBehaviour{farEnd: doesAnswer, zeroCopy: true}, control.CheckFailed, "no test frame crossed", true},
		{pathBehaviour{farEnd: doesAnswer, zeroCopy: true, noCarrier: true}, control.CheckNoCarrier, "eth1 has", false},
		{pathBehaviour{farEnd: shouldAnswer}, control.CheckUnanswered, "", false},
		{pathBehaviour{farEnd: shouldAnswer, zeroCopy: true}, control.CheckUnanswered, "unchecked", true},
		{pathBehaviour{farEnd: mayBeAnything}, control.CheckUnanswered, "", false},
		{pathBehaviour{farEnd: mayBeAnything, zeroCopy: true}, control.CheckUnanswered, "unchecked", false},
	} {
		c.crosses = never
		withPath(t, c.pathBehaviour, func(t *testing.T, p *fakePath) {
			got := p.result(t.Context())
			warnings := strings.Join(p.warnings(), "; ")
			isWarned := strings.Contains(warnings, c.warning) && (warnings == "") == (c.warning == "")
			if got.State != c.state || !isWarned || (len(p.suspects()) > 0) != c.fallsBack {
				t.Errorf("%+v: got %+v, %q and %v", c, got, warnings, p.suspects())
			}
		})
	}
}

func TestForeignEquipmentIsNotWaitedForAndGetsFewFramesUntilItAsks(t *testing.T) {
	crosses := func(_ int, at time.Duration) bool { return at >= time.Hour }
	withPath(t, pathBehaviour{farEnd: mayBeAnything, crosses: crosses}, func(t *testing.T, p *fakePath) {
		p.await(t.Context())
		waited := time.Since(p.began)
		wait(time.Hour)
		if waited > answerTime || p.sent > 8 {
			t.Errorf("waited for %v, and sent %d frames", waited, p.sent)
		}
		p.heard <- packet.Check{Size: packet.ShortestFrame}
		wait(time.Second)
		if got := p.result(t.Context()); got.State != control.CheckPassed {
			t.Errorf("got %+v", got)
		}
	})
}

func TestOnlyAPeerThatIsHeardAndNeverGreetsIsAnEarlierRelease(t *testing.T) {
	addr := func(n byte) netip.Addr { return netip.AddrFrom4([4]byte{198, 51, 100, n}) }
	silent := addr(1)
	earlier := addr(2)
	current := addr(3)
	gretap := addr(4)
	g := newGreetings([]netip.Addr{silent, earlier, current})
	g.hear(current, true)
	for range 20 {
		g.hear(earlier, false)
		g.hear(current, false)
		if !g.shouldGreet(silent) || !g.shouldGreet(earlier) || g.shouldGreet(current) || g.shouldGreet(gretap) {
			t.Fatal("the wrong ends are greeted")
		}
	}
	want := map[netip.Addr]farEnd{
		silent: shouldAnswer, earlier: mayBeAnything, current: doesAnswer, gretap: mayBeAnything,
	}
	for remote, want := range want {
		if got := g.farEnd(remote); got != want {
			t.Errorf("%v is %d, want %d", remote, got, want)
		}
	}
}
