package workload

import (
	"cmp"
	"context"
	"errors"
	"time"

	"volur/internal/machine/reexec"
	"volur/testbed/fleet"
	"volur/testbed/lab"
)

// Ready is a schedule whose receivers listen and whose persistent connections are open.
type Ready interface {
	// Play begins each flow at its time from start, gives those under way at the end up to drain more, and closes.
	Play(ctx context.Context, start time.Time, drain time.Duration) (Outcome, error)
	Close()
}

// Prepare makes a schedule ready, on whichever machines the lab has.
func Prepare(ctx context.Context, l *lab.Lab, schedule Schedule) (Ready, error) {
	if l.IsSpread() {
		return prepareSpread(ctx, l, schedule)
	}
	p, err := listen(l, schedule)
	if err != nil {
		return nil, err
	}
	if err := p.connectAll(ctx); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

// An ensemble is a player on each machine. Each begins when it is told to and keeps time by its own
// clock, so their starts differ by no more than the ways to them do.
type ensemble struct {
	talks []*fleet.Talk
	flows int
}

// A share is an Outcome with only the flows that began on one machine, by their index.
type share struct {
	Results           map[int]Result
	Offered, Achieved float64
}

var playerRole = reexec.Register("player", func(ctx context.Context, args []string) error {
	var schedule Schedule
	var drain time.Duration
	talk := fleet.Answering()
	l, err := lab.OpenPart(args[0])
	err = cmp.Or(err, talk.Receive(&schedule))
	if err != nil {
		return err
	}
	p, err := listen(l, schedule)
	if err != nil {
		return err
	}
	defer p.Close()
	err = talk.Ask("listening", new(string))
	if err == nil {
		err = p.connectAll(ctx)
	}
	if err == nil {
		err = talk.Ask("connected", &drain)
	}
	if err != nil {
		return err
	}
	ctx = talk.UntilHangUp(ctx)
	outcome := p.playOwn(ctx, time.Now(), drain)
	own := share{map[int]Result{}, outcome.Offered, outcome.Achieved}
	for i, result := range outcome.Results {
		if p.isHere(result.Src) {
			own.Results[i] = result
		}
	}
	err = talk.Send(own)
	if err == nil {
		<-ctx.Done() // flows from other machines may still be coming
	}
	return err
})

func prepareSpread(ctx context.Context, l *lab.Lab, schedule Schedule) (Ready, error) {
	talks, err := l.Talks(ctx, playerRole)
	e := &ensemble{talks, len(schedule.Flows)}
	for _, question := range []any{schedule, "connect"} {
		if err == nil {
			err = errors.Join(fleet.Each(talks, func(_ int, talk *fleet.Talk) error { return talk.Ask(question, new(string)) })...)
		}
	}
	if err != nil {
		e.Close()
		return nil, err
	}
	return e, nil
}

func (e *ensemble) Play(ctx context.Context, start time.Time, drain time.Duration) (Outcome, error) {
	defer e.Close()
	defer context.AfterFunc(ctx, e.Close)()
	SleepUntil(ctx, start)
	outcome := Outcome{Results: make([]Result, e.flows)}
	for _, talk := range e.talks {
		if err := talk.Send(drain); err != nil {
			return outcome, err
		}
	}
	for _, talk := range e.talks {
		var own share
		if err := talk.Receive(&own); err != nil {
			return outcome, err
		}
		outcome.Offered = own.Offered
		outcome.Achieved = outcome.Achieved + own.Achieved
		for i, result := range own.Results {
			outcome.Results[i] = result
		}
	}
	return outcome, nil
}

func (e *ensemble) Close() {
	fleet.Each(e.talks, func(_ int, talk *fleet.Talk) error { return talk.Close() }) // Play has reported any failure
}
