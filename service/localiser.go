package service

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"volur/service/keys"
	"volur/service/localize"
	"volur/service/protocol"
)

const (
	// Between rounds the finder rests for leastRest, and for restFactor times as long as the last took.
	leastRest, restFactor = 200 * time.Millisecond, 2
	// Without news it has a round every idleRound for as long as it has counts, so that they expire.
	idleRound = time.Second
)

// Finding is the service's standing verdict.
type Finding struct {
	localize.Verdict
	// Counts is how many it rests on.
	Counts int `json:"counts"`
	// ProbesSent counts from the service's start. ProbeBudget is the most in a second.
	ProbesSent  uint64 `json:"probes_sent"`
	ProbeBudget int    `json:"probe_budget"`
}

// A finder localises faults as counts come in, and has probes sent to settle its doubts.
type finder struct {
	prober *prober
	origin time.Time
	news   chan struct{}

	mutex   sync.Mutex
	unseen  []batch
	verdict localize.Verdict
	counts  int
	// serial changes with the components in the verdict.
	serial uint64
}

func newFinder(s *service, identity *keys.Identity) *finder {
	f := &finder{origin: time.Now(), news: make(chan struct{}, 1), verdict: localize.Localize(nil, localize.Options{}), serial: randomID()}
	f.prober = newProber(s, identity, func(b batch) {
		s.counts.add(b)
		f.take(b)
	})
	return f
}

func (f *finder) take(b batch) {
	if len(b.counts) == 0 {
		return
	}
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.unseen = append(f.unseen, b)
	if len(f.news) == 0 {
		f.news <- struct{}{}
	}
}

func (f *finder) latest() Finding {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	return Finding{f.verdict, f.counts, f.prober.sent.Load(), f.prober.rate}
}

func (f *finder) notice() ([]*protocol.Suspect, uint64) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	return protocol.EncodeSuspects(f.verdict.Suspects), f.serial
}

func (f *finder) run(ctx context.Context) error {
	defer f.prober.close()
	evidence, newest := localize.NewEvidence(), time.Time{}
	for {
		var idle <-chan time.Time
		if time.Since(newest) < CountWindow+2*idleRound {
			idle = time.After(idleRound)
		}
		select {
		case <-ctx.Done():
			return nil
		case <-f.news:
			newest = time.Now()
		case <-idle:
		}
		began := time.Now()
		f.round(ctx, evidence)
		sleep(ctx, max(leastRest, restFactor*time.Since(began)))
	}
}

func sleep(ctx context.Context, duration time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(duration):
	}
}

func (f *finder) round(ctx context.Context, evidence *localize.Evidence) {
	f.mutex.Lock()
	unseen := f.unseen
	f.unseen = nil
	f.mutex.Unlock()
	for _, b := range unseen {
		for _, count := range b.since(f.origin) {
			evidence.Add(count)
		}
	}
	evidence.Forget((time.Since(f.origin) - CountWindow).Seconds())
	analysis := evidence.Analyse(f.prober.rate > 0)
	f.publish(analysis.Verdict(), evidence.Len())
	f.prober.follow(ctx, analysis, time.Since(f.origin).Seconds())
}

func (f *finder) publish(verdict localize.Verdict, counts int) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if summary := verdict.Summary(); summary != f.verdict.Summary() {
		slog.Info("new verdict", "suspects", summary)
		f.serial++
	}
	f.verdict, f.counts = verdict, counts
}
