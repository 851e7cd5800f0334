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
	// After a round the localiser pauses for pauseFactor times as long as the round took, and for at least minPause.
	pauseFactor = 2
	minPause    = 200 * time.Millisecond
	// When no counts come, the localiser still runs a round every idleInterval until its old counts have expired.
	idleInterval = time.Second
)

// Finding is the service's latest verdict, with the amount of evidence behind it.
type Finding struct {
	localize.Verdict
	// Counts is the number of counts that the verdict is based on.
	Counts int `json:"counts"`
	// ProbesSent is the number of probes sent since the service started.
	ProbesSent uint64 `json:"probes_sent"`
	// ProbeBudget is the most probes that may be sent in a second.
	ProbeBudget int `json:"probe_budget"`
	// Sweeping says that the probe sweep is running.
	Sweeping bool `json:"sweeping,omitempty"`
}

// A localiser runs the package localize in rounds as counts come in, and has the probes sent that each round asks for.
type localiser struct {
	prober *prober
	// origin is the time that the localiser's counts are measured from.
	origin time.Time
	// wake is signalled when there is work for a round.
	wake chan struct{}

	// mutex guards the remaining fields.
	mutex sync.Mutex
	// pending holds the batches that the next round will add to the evidence.
	pending []batch
	verdict localize.Verdict
	// countsUsed is the number of counts that the verdict is based on.
	countsUsed int
	// serial changes whenever the verdict names other components. Hosts use it to tell whether they have the verdict.
	serial uint64
}

func newLocaliser(s *service, identity *keys.Identity) *localiser {
	l := &localiser{
		origin:  time.Now(),
		wake:    make(chan struct{}, 1),
		verdict: localize.Localize(nil, localize.Options{}),
		serial:  randomID(),
	}
	l.prober = newProber(s, identity, func(results batch) {
		s.counts.add(results)
		l.enqueue(results)
	})
	return l
}

// enqueue hands a batch of counts to the next round.
func (l *localiser) enqueue(b batch) {
	if len(b.counts) == 0 {
		return
	}
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.pending = append(l.pending, b)
	l.signal()
}

// signal asks for a round. The caller holds the mutex.
func (l *localiser) signal() {
	if len(l.wake) == 0 {
		l.wake <- struct{}{}
	}
}

func (l *localiser) finding() Finding {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return Finding{
		Verdict:     l.verdict,
		Counts:      l.countsUsed,
		ProbesSent:  l.prober.probesSent.Load(),
		ProbeBudget: l.prober.budget,
		Sweeping:    l.prober.isSweeping(),
	}
}

// encodedSuspects returns the suspects as hosts are sent them, and their serial number.
func (l *localiser) encodedSuspects() (suspects []*protocol.Suspect, serial uint64) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return protocol.EncodeSuspects(l.verdict.Suspects), l.serial
}

// run runs rounds until ctx ends.
func (l *localiser) run(ctx context.Context) error {
	defer l.prober.close()
	// A service that never gets a count has no need to register a large topology.
	topology := l.prober.service.config.Topology
	evidence := sync.OnceValue(func() *localize.Evidence { return localize.EvidenceFor(topology) })
	var lastBatchAt time.Time
	for {
		var idle <-chan time.Time
		if l.prober.isSweeping() {
			idle = time.After(0)
		} else if l.prober.sweeper.isRunning() || time.Since(lastBatchAt) < CountWindow+2*idleInterval {
			idle = time.After(idleInterval)
		}
		select {
		case <-ctx.Done():
			return nil
		case <-l.wake:
			lastBatchAt = time.Now()
		case <-idle:
		}

		began := time.Now()
		l.round(ctx, evidence())
		sleep(ctx, max(minPause, pauseFactor*time.Since(began)))
	}
}

// round brings the evidence up to date, analyses it from scratch, and starts the probes that the analysis asks for.
func (l *localiser) round(ctx context.Context, evidence *localize.Evidence) {
	l.mutex.Lock()
	pending := l.pending
	l.pending = nil
	l.mutex.Unlock()

	for _, b := range pending {
		for _, count := range b.countsFrom(l.origin) {
			evidence.Add(count)
		}
	}
	now := time.Since(l.origin)
	evidence.Forget((now - CountWindow).Seconds())

	analysis := evidence.Analyse(l.prober.isEnabled())
	reportInterval := l.prober.service.config.CheckpointInterval
	l.prober.monitor.SetTCPRates(analysis.TCPRates(now.Seconds(), reportInterval.Seconds()))
	verdict := analysis.Verdict()
	if l.prober.isSweeping() {
		// Only a sweep probes enough paths to tell which link of a slow path is the slow one.
		verdict.Delayed = l.prober.monitor.Delayed(time.Now())
	}
	l.setVerdict(verdict, evidence.Len())
	l.prober.startProbes(ctx, analysis, time.Since(l.origin).Seconds())
}

func (l *localiser) setVerdict(verdict localize.Verdict, countsUsed int) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if summary := verdict.Summary(); summary != l.verdict.Summary() {
		slog.Info("new verdict", "suspects", summary)
		l.serial++
	}
	l.verdict = verdict
	l.countsUsed = countsUsed
}
