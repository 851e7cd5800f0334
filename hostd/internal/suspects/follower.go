package hostd

import (
	"cmp"
	"slices"
	"time"

	"volur/bpf"
	"volur/hostd/control"
	"volur/internal/localapi"
	"volur/service/localize"
	"volur/topo/predict"
)

const mostNotices = 10_000

type suspects []localize.Suspect

// A heeder follows the service's verdicts.
type heeder struct {
	heard   uint64 // the subscriber's number for the last
	notices []notice
	// shunned is what to steer round. verdict counts the times that it has changed.
	shunned suspects
	verdict uint64
}

type notice struct {
	at       time.Time
	suspects suspects
}

func (d *hostd) heed() {
	latest, number := d.state.Suspects()
	isNews := number != d.heard
	if isNews {
		d.heard = number
		d.notices = append(d.notices[max(0, len(d.notices)+1-mostNotices):], notice{time.Now(), latest})
	}
	if len(latest) > 0 && (!d.config.Avoid || !d.programs.Reroutes()) {
		latest = nil
	}
	if len(latest) != len(d.shunned) || isNews && len(latest) > 0 {
		d.shunned = latest
		d.verdict++
		for _, c := range d.open {
			c.notBefore = time.Time{}
		}
	}
}

func (d *hostd) listNotices(*predict.Network, localapi.Nothing) ([]control.Notice, error) {
	notices := make([]control.Notice, len(d.notices))
	for i, n := range d.notices {
		notices[i] = control.Notice{Age: time.Since(n.at), Suspects: n.suspects}
	}
	return notices, nil
}

// riskOn sums the losses of the suspects that a connection's paths cross. The way back may be left out.
func (all suspects) riskOn(c *connection, there, back predict.Path) (risk float64) {
	isOn := func(part localize.Component) bool {
		return localize.IsOn(part, c.host, c.peer, there) || back != nil && localize.IsOn(part, c.peer, c.host, back)
	}
	for _, s := range all {
		if isOn(s.Component) || slices.ContainsFunc(s.Alternatives, isOn) {
			risk += s.Loss
		}
	}
	return risk
}

func (f *wayFinder) riskOf(way bpf.Way) float64 {
	if len(f.suspects) == 0 {
		return 0
	}
	there, back, _ := f.connection.paths(f.network, way)
	return f.suspects.riskOn(f.connection, there, back)
}

// roundSuspects returns the way to take: one with less risk than the present if there is any, or
// home again once that is healed.
func (f *wayFinder) roundSuspects(present bpf.Way) bpf.Way {
	c := f.connection
	if f.riskOf(c.home) > 0 {
		c.displaced = true
	} else if c.displaced = c.displaced && present != c.home; c.displaced && f.footprintOf(c.home) != nil {
		return c.home
	}
	best := candidate{way: present, risk: f.riskOf(present)}
	if best.risk > 0 {
		best = slices.MinFunc(append([]candidate{best}, f.drawCandidates(present)...), func(a, b candidate) int { return cmp.Compare(a.risk, b.risk) })
	}
	return best.way
}
