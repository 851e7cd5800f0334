// Package scheduler decides what a worker does next: which ports to read, which frames are due, and when to sleep.
package scheduler

import (
	"volur/dataplane/internal/clock"
	"volur/dataplane/internal/link"
)

const (
	// minSendBudget is the number of frames that a round may send however few it has received.
	minSendBudget = 256
	// hopsPerFrame is the number of switch hops that a round may make for each frame that it may send.
	hopsPerFrame = 16
)

// An Input is a port that frames come in by.
type Input interface {
	// FD returns a file descriptor that is readable when the input has frames.
	FD() int
	// Read offers a batch to the input's link. It returns its size, and the time up to which all arrivals
	// have been read.
	Read(now clock.Ticks) (count int, readUpTo clock.Ticks)
}

// Outputs are the ports that frames leave by.
type Outputs interface {
	// Flush sends what the ports were given. They have every frame that is due by deliveredUpTo. It returns the
	// time at which they need another Flush, or clock.Never.
	Flush(deliveredUpTo clock.Ticks) (next clock.Ticks)
}

// A Scheduler moves one worker's frames in order of time.
type Scheduler struct {
	// ToSwitches and ToPorts hold the link directions that lead to a switch's pipeline and to a port.
	ToSwitches, ToPorts link.Timetable

	inputs  []Input
	outputs Outputs
	// quantum is how far one direction may run ahead of another, so that frames move in batches.
	quantum clock.Ticks

	// These are from the last round. isCaughtUp says that it left nothing that was due.
	horizon, nextFlush clock.Ticks
	isCaughtUp         bool
}

// New returns a scheduler without inputs.
func New(outputs Outputs, quantum clock.Ticks) *Scheduler {
	return &Scheduler{outputs: outputs, quantum: quantum, nextFlush: clock.Never}
}

// AddInput adds a port to read. It must be called before a Thread starts.
func (s *Scheduler) AddInput(input Input) { s.inputs = append(s.inputs, input) }

// Step does all that is due by now. It takes the place of a Thread in tests and benchmarks.
func (s *Scheduler) Step(now clock.Ticks) {
	for s.round(now, s.inputs) {
		continue
	}
}

// round reads the inputs that are ready, switches the frames that are due, and sends.
// It reports whether any frame moved, or can move in the next round.
func (s *Scheduler) round(now clock.Ticks, ready []Input) (moved bool) {
	// Time may not pass the horizon, since an input may still hold frames that arrived after it.
	received, horizon := 0, now
	for _, input := range ready {
		count, readUpTo := input.Read(now)
		received += count
		horizon = min(horizon, readUpTo)
	}

	// A backlog is worked off over several rounds, or the replies to it could overflow the RX rings.
	budget := max(minSendBudget, 2*received)
	switched := s.switchDue(horizon, now, hopsPerFrame*budget)
	sent := s.sendDue(now, budget)
	deliveredUpTo := min(horizon, s.nextArrival())
	s.nextFlush = s.outputs.Flush(deliveredUpTo)
	s.isCaughtUp = deliveredUpTo == now

	// An input may have held its frames back until the model came closer to their time.
	isCatchingUp := horizon < now && horizon > s.horizon
	s.horizon = horizon
	return received > 0 || switched || sent || isCatchingUp
}

// switchDue delivers to switches about budget of the frames that arrive by the horizon, earliest first.
func (s *Scheduler) switchDue(horizon, now clock.Ticks, budget int) (moved bool) {
	for budget > 0 && s.ToSwitches.Next() <= horizon {
		limit := min(horizon, s.ToSwitches.AfterNext()+s.quantum)
		budget -= s.ToSwitches.DeliverNext(limit, now)
		moved = true
	}
	return moved
}

// sendDue delivers to ports about budget of the frames that are due. Ports share no queue, so a direction
// need not wait for the others.
func (s *Scheduler) sendDue(now clock.Ticks, budget int) (moved bool) {
	for budget > 0 && s.ToPorts.Next() <= now {
		budget -= s.ToPorts.DeliverNext(now, now)
		moved = true
	}
	return moved
}

// NextDue returns when there will next be work, unless a frame comes in before. It may be clock.Never.
func (s *Scheduler) NextDue() clock.Ticks { return min(s.nextArrival(), s.nextFlush) }

func (s *Scheduler) nextArrival() clock.Ticks { return min(s.ToSwitches.Next(), s.ToPorts.Next()) }
