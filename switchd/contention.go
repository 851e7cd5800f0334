package switchd

import (
	"time"

	"volur/internal/machine"
	"volur/switchd/control"
)

const (
	// contentionWindow is the time between two samples.
	contentionWindow = 500 * time.Millisecond
	// A window counts only if the lab carried minActiveFrames in it. What else the machine does while the lab is idle
	// changes no result.
	minActiveFrames = 100
)

// A contentionSample is the state of the machine and the lab at one time.
type contentionSample struct {
	at       time.Time
	pressure machine.CPUPressure
	// frames counts what the lab has received since its counters were reset.
	frames uint64
}

// A contentionMeter measures how much the hosts' programs went without a CPU while the lab carried traffic.
// The workers have a higher priority, so they can be on time while the programs are not.
type contentionMeter struct {
	last contentionSample
	// These are sums over the windows that count.
	active, waited, stolen time.Duration
}

// add ends a window.
func (m *contentionMeter) add(sample contentionSample) {
	if sample.frames >= m.last.frames+minActiveFrames {
		m.active += sample.at.Sub(m.last.at)
		m.waited += sample.pressure.Waited - m.last.pressure.Waited
		m.stolen += sample.pressure.Stolen - m.last.pressure.Stolen
	}
	m.last = sample
}

// reset starts the meter anew, as the lab's counters are reset.
func (m *contentionMeter) reset() {
	*m = contentionMeter{last: m.last}
	m.last.frames = 0
}

func (m *contentionMeter) total() control.Contention {
	active := max(m.active, 1).Seconds()
	return control.Contention{
		Seconds:    m.active.Seconds(),
		CPUWait:    min(1, m.waited.Seconds()/active),
		HasCPUWait: m.last.pressure.HasWaited,
		Stolen:     min(1, m.stolen.Seconds()/active),
	}
}
