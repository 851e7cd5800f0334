// Package delay reads the delays of probes. It tells which probes met a queue, and which links have become slower.
//
// A probe's excess is its delay beyond what the topology gives its path. An excess is either a queue or a link whose
// delay has risen. A queue varies, unless it is always full, and then it has no room for a burst. So an excess that
// stays level while bursts get through is taken to be part of the link (levels.go), and what lies above that level is
// a queue (queues.go).
//
// The package knows the links only as the topology describes them. It is told of no later change and no counter.
package delay

import (
	"slices"
	"sync"
	"time"

	"volur/internal/input/units"
	"volur/topo/graph"
)

// A Train is the probes of one order, as far as their fate is known.
type Train struct {
	// Forward is the link directions that the probes cross, and Reverse those that an echo's answers cross.
	Forward, Reverse []graph.Direction
	// Bytes is the length of each IP packet, or 0 for the smallest.
	Bytes int
	// IsBurst says that the probes were sent back to back.
	IsBurst bool
	SentAt  time.Time
	// ClockError is the most by which the sender's and the receiver's clocks make each delay wrong.
	ClockError time.Duration
	Probes     []Probe
}

// A Probe is the fate of one probe.
type Probe struct {
	// IsTimed says that the probe has arrived, and that its Delay is known.
	IsTimed bool
	Delay   time.Duration
	// IsMarked says that the probe arrived with an ECN mark of congestion.
	IsMarked bool
}

func (t *Train) directions() []graph.Direction { return slices.Concat(t.Forward, t.Reverse) }

// A Monitor keeps the recent delays on each link direction. It is safe for concurrent use.
type Monitor struct {
	topology *graph.Topology
	scale    int

	mutex sync.Mutex
	// histories holds the link directions that probes have crossed.
	histories map[graph.Direction]*history
	// tcpRates holds the packets that TCP lately sent in a second, by the index of a link direction.
	tcpRates []float64
}

// NewMonitor returns a Monitor for a topology that runs at a scale.
func NewMonitor(t *graph.Topology, scale int) *Monitor {
	return &Monitor{topology: t, scale: scale, histories: map[graph.Direction]*history{}}
}

// SetTCPRates tells the Monitor how many packets a second TCP sends, by the index of a link direction.
func (m *Monitor) SetTCPRates(rates []float64) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	m.tcpRates = rates
}

// tcpLoad returns the share of a link direction's rate that TCP would fill if all its packets were full-sized.
func (m *Monitor) tcpLoad(d graph.Direction) float64 {
	if d.Index() >= len(m.tcpRates) {
		return 0
	}
	return m.tcpRates[d.Index()] * m.FrameTime(d, m.topology.Links[d.Link].MTU).Seconds()
}

func (m *Monitor) shape(d graph.Direction) graph.Shape {
	return m.topology.Links[d.Link].Shapes[d.Side].Scaled(m.scale)
}

// FrameTime returns the time that a link direction takes to send an IP packet.
func (m *Monitor) FrameTime(d graph.Direction, bytes int) time.Duration {
	const minPayload, ethernetOverhead = 46, 38
	return sendingTime(units.Size(max(bytes, minPayload)+ethernetOverhead), m.shape(d).Rate)
}

func sendingTime(size units.Size, rate units.Rate) time.Duration {
	if rate == units.Unlimited {
		return 0
	}
	return time.Duration(8 * float64(size) / float64(rate) * float64(time.Second))
}

// The machines' own delays, which no link is to blame for.
const (
	// machineNoise is the time that threads take to wake.
	machineNoise = 500 * time.Microsecond
	// noisePerScale is the model time for which a busy switch lets frames gather.
	noisePerScale = 2 * time.Microsecond
)

// An expectation is what the topology says about a train's delays.
type expectation struct {
	// delay is the delay without any queue.
	delay time.Duration
	// noise is how much longer a probe may take although it meets no queue worth the name.
	noise time.Duration
	// shortestQueue is the least time that any full queue on the way holds a packet.
	shortestQueue time.Duration
	// marksEarly says that some link has an ECN threshold. A mark is then routine, and warns of no drops.
	marksEarly bool
}

func (m *Monitor) expect(t *Train) expectation {
	// Traffic that is far below a link's rate still makes a probe wait for a frame or two.
	const framesOfNoise = 2

	e := expectation{shortestQueue: time.Hour}
	var longestFrame time.Duration
	for i, d := range t.directions() {
		shape := m.shape(d)
		bytes := t.Bytes
		if i >= len(t.Forward) {
			bytes = 0
		}
		e.delay += shape.Delay + m.FrameTime(d, bytes)
		e.noise += shape.Jitter
		e.marksEarly = e.marksEarly || shape.ECN > 0 && shape.RED == graph.RED{}
		longestFrame = max(longestFrame, m.FrameTime(d, m.topology.Links[d.Link].MTU))
		if shape.Rate != units.Unlimited {
			e.shortestQueue = min(e.shortestQueue, sendingTime(shape.Buffer, shape.Rate))
		}
	}
	e.noise += machineNoise + noisePerScale*time.Duration(m.scale) + framesOfNoise*longestFrame + t.ClockError
	return e
}
