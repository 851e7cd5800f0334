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

// A distributedPlayer plays a schedule in a distributed lab, by driving a player process on each machine.
// It takes each process through three requests:
//
//	request          the process                       its reply
//	the Schedule     starts listening                  "listening"
//	"connect"        opens persistent connections      "connected"
//	the drain time   sends its hosts' flows            a machineOutcome
//
// Each process starts sending when the last request reaches it, and keeps time by its own clock. So the
// machines' start times differ by no more than the delays in reaching them.
type distributedPlayer struct {
	processes []*fleet.Session
	schedule  Schedule
	scale     int
}

// A machineOutcome is one machine's share of an Outcome.
type machineOutcome struct {
	// Results has the flows that this machine's hosts sent, under their indexes in the schedule.
	Results map[int]FlowResult
	// Offered is the load of the whole schedule, and so is the same on every machine.
	Offered float64
	// Achieved is the load that this machine's hosts received.
	Achieved float64
	// Received has the bytes that they received in each interval.
	Received []int64
}

func newDistributedPlayer(ctx context.Context, l *lab.Lab, schedule Schedule) (Player, error) {
	processes, err := l.StartSessions(ctx, playerRole)
	p := &distributedPlayer{processes: processes, schedule: schedule, scale: l.Scale}
	if err == nil {
		err = p.requestFromAll(schedule)
	}
	if err == nil {
		err = p.requestFromAll("connect")
	}
	if err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

// requestFromAll sends a request to every process, and waits until all have replied.
func (p *distributedPlayer) requestFromAll(request any) error {
	errs := fleet.InParallel(p.processes, func(_ int, process *fleet.Session) error {
		var reply string
		return process.Ask(request, &reply)
	})
	return errors.Join(errs...)
}

// Play implements Player.
func (p *distributedPlayer) Play(ctx context.Context, start time.Time, drain time.Duration) (Outcome, error) {
	defer p.Close()
	stopWatching := context.AfterFunc(ctx, p.Close)
	defer stopWatching()

	SleepUntil(ctx, start)
	outcome := Outcome{Results: make([]FlowResult, len(p.schedule.Flows))}
	for _, process := range p.processes {
		if err := process.Send(drain); err != nil {
			return outcome, err
		}
	}

	var received []int64
	for _, process := range p.processes {
		var reply machineOutcome
		if err := process.Receive(&reply); err != nil {
			return outcome, err
		}
		outcome.Offered = reply.Offered
		outcome.Achieved += reply.Achieved
		for i, result := range reply.Results {
			outcome.Results[i] = result
		}
		for i, bytes := range received {
			reply.Received[i] += bytes
		}
		received = reply.Received
	}
	outcome.Goodput = goodputSeries(&p.schedule, received, p.scale)
	return outcome, nil
}

// Close implements Player. It ignores errors, because Play reports any failure of a process.
func (p *distributedPlayer) Close() {
	fleet.InParallel(p.processes, func(_ int, process *fleet.Session) error { return process.Close() })
}

var playerRole = reexec.Register("player", runPlayerProcess)

// runPlayerProcess runs on each machine, and serves the requests of a distributedPlayer. Its argument is
// the lab's name.
func runPlayerProcess(ctx context.Context, args []string) error {
	controller := fleet.AcceptSession()
	var schedule Schedule
	l, openErr := lab.OpenPart(args[0])
	receiveErr := controller.Receive(&schedule)
	if err := cmp.Or(openErr, receiveErr); err != nil {
		return err
	}

	p, err := newLocalPlayer(l, schedule)
	if err != nil {
		return err
	}
	defer p.Close()

	// Each Ask sends the reply to one request, and receives the next request.
	var connectRequest string
	if err := controller.Ask("listening", &connectRequest); err != nil {
		return err
	}
	if err := p.openPersistentConnections(ctx); err != nil {
		return err
	}
	var drain time.Duration
	if err := controller.Ask("connected", &drain); err != nil {
		return err
	}

	ctx = controller.UntilHangUp(ctx)
	outcome := p.sendFlows(ctx, time.Now(), drain)
	reply := machineOutcome{Results: map[int]FlowResult{}, Offered: outcome.Offered, Achieved: outcome.Achieved}
	reply.Received = p.goodput.counts()
	for i, result := range outcome.Results {
		if p.isLocal(result.Src) {
			reply.Results[i] = result
		}
	}
	if err := controller.Send(reply); err != nil {
		return err
	}

	<-ctx.Done() // keep receiving, because flows from other machines may still be under way
	return nil
}
