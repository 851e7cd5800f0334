package localize

import (
	"math/rand/v2"
	"slices"

	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/predict"
)

var paper, _ = graph.Preset("paper")

func component(kind Kind, nodes ...string) Component { return Component{Kind: kind, Nodes: nodes} }

// A fabric stands in for the hosts of a paper lab: it makes counts, and sends the probes that are asked for.
type fabric struct {
	*Evidence
	network *predict.Network
	random  *rand.Rand
	faults  []Suspect
	// absent hosts count nothing.
	absent []string
	now    float64
	counts []Count
}

func newFabric(seed uint64, faults ...Suspect) *fabric {
	return &fabric{Evidence: NewEvidence(), network: predict.Healthy(paper), random: rand.New(rand.NewPCG(seed, 0)), faults: faults}
}

func (f *fabric) takesPart(host string) bool { return !slices.Contains(f.absent, host) }

// lost sends packets one way, and returns the path and how many the faults took.
func (f *fabric) lost(h forward.Header, sent float64) (predict.Path, float64) {
	path, _ := f.network.Predict(h)
	kept, lost := 1.0, 0.0
	for _, fault := range f.faults {
		if IsOn(fault.Component, paper.HostAt(h.Src), paper.HostAt(h.Dst), path) {
			kept *= 1 - fault.Loss
		}
	}
	for i := 0.0; i < sent && kept < 1; i++ {
		if f.random.Float64() >= kept {
			lost++
		}
	}
	return path, lost
}

func (f *fabric) add(c Count) {
	c.Time = f.now
	f.counts = append(f.counts, c)
	f.Add(c)
}

func (f *fabric) flow(src, dst int, sent float64) Count {
	h := forward.Header{Src: paper.HostAddrs(src).V4, Dst: paper.HostAddrs(dst).V4, Proto: forward.TCP, SrcPort: uint16(f.random.Uint32()), DstPort: 80}
	there, lost := f.lost(h, sent)
	back, _ := f.network.Predict(h.Reply())
	return Count{Source: TCP, Src: paper.Hosts[src].Name, Dst: paper.Hosts[dst].Name, Path: there.String(), ReversePath: back.String(), Sent: sent, Lost: lost}
}

func (f *fabric) traffic(flows int) {
	for range flows {
		src := f.random.IntN(len(paper.Hosts))
		if c := f.flow(src, (src+1+f.random.IntN(len(paper.Hosts)-1))%len(paper.Hosts), float64(1+f.random.IntN(200))); f.takesPart(c.Src) {
			f.add(c)
		}
	}
}

const budget = 500

func (f *fabric) probe() []Order {
	orders := f.Analyse(true).Plan(Prober{Network: f.network, TakesPart: f.takesPart, Port: 7402, Random: f.random}, f.now, budget)
	for _, order := range orders {
		_, order.Lost = f.lost(order.Header, order.Sent)
		if order.Source == Echo {
			_, more := f.lost(order.Header.Reply(), order.Sent-order.Lost)
			order.Lost += more
		}
		f.add(order.Count)
	}
	return orders
}

// run has so many rounds of traffic and probes.
func (f *fabric) run(rounds, flows int) Verdict {
	for range rounds {
		f.traffic(flows)
		f.probe()
		f.now += slotSeconds
	}
	return f.Analyse(true).Verdict()
}
