package bench

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"volur/bench/internal/peer"
	"volur/dataplane/ethtool"
	"volur/testbed/lab"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/predict"
)

// A hostPair has the indexes of a flow's sender and receiver among a topology's hosts.
type hostPair struct {
	src, dst int
}

// alongChain is the one flow of a chain.
var alongChain = []hostPair{{src: 0, dst: 1}}

// pairsAcross spreads senders evenly over the first half of the hosts. Each sends to the same place in the second half.
func pairsAcross(t *graph.Topology, count int) (pairs []hostPair) {
	half := len(t.Hosts) / 2
	for i := range count {
		src := i * half / count
		pairs = append(pairs, hostPair{src: src, dst: half + src})
	}
	return pairs
}

func flowsInLab(l *lab.Lab, pairs []hostPair) (flows []iperfFlow) {
	host := func(index int) peer.Host {
		return peer.Host{IP: l.Hosts[index].IP, Enter: inNamespace(l.Hosts[index].Namespace)}
	}
	for _, pair := range pairs {
		flows = append(flows, iperfFlow{src: host(pair.src), dst: host(pair.dst)})
	}
	return flows
}

// measureTCP runs one flow through a forwarder.
func measureTCP(ctx context.Context, o *Options, forwarder peer.Forwarder) (figures sample, err error) {
	if err := peer.RequireTools("iperf3"); err != nil {
		return nil, err
	}
	err = withRig(ctx, o, forwarder, func(r *rig) (err error) {
		if err := r.tx.Enter(func() error { return setOffloads(r.tx.Interface, o.offloads) }); err != nil {
			return err
		}
		figures, err = measureFlows(ctx, flowsInLab(r.lab, alongChain), o.Duration)
		return err
	})
	return figures, err
}

func setOffloads(name string, on bool) error {
	tool, err := ethtool.Open()
	if err != nil {
		return err
	}
	defer tool.Close()
	return tool.SetOffloads(name, on)
}

func measureFlows(ctx context.Context, flows []iperfFlow, duration time.Duration) (sample, error) {
	iperf, err := startIperf(ctx, flows, duration)
	if err != nil {
		return nil, err
	}
	defer iperf.stop()
	gigabits, err := iperf.gigabits(ctx, duration)
	return sample{Gbps: gigabits}, err
}

// A tcpLoad is a topology with a flow between some pairs of its hosts.
type tcpLoad struct {
	topology *graph.Topology
	pairs    []hostPair
	duration time.Duration
}

// measureInLab runs the load in a whole lab, which has the default of every option but the host port.
func (load tcpLoad) measureInLab(ctx context.Context, hostPort string) (_ sample, err error) {
	if err := peer.RequireTools("iperf3"); err != nil {
		return nil, err
	}
	plan, err := lab.NewPlan(load.topology, lab.Options{Name: labName(), HostPort: hostPort})
	if err != nil {
		return nil, err
	}
	l, err := plan.Up(ctx)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, lab.Down(l.Name)) }()

	iperf, err := startIperf(ctx, flowsInLab(l, load.pairs), load.duration)
	if err != nil {
		return nil, err
	}
	defer iperf.stop()

	// The counters are reset so that they cover the same time as the goodput.
	_, resetErr := l.Stats(ctx, true)
	gigabits, iperfErr := iperf.gigabits(ctx, load.duration)
	stats, statsErr := l.Stats(ctx, false)
	figures := sample{Gbps: gigabits, Faithful: 0}
	if stats.Faithful {
		figures[Faithful] = 1
	}
	return figures, errors.Join(resetErr, iperfErr, statsErr)
}

// measureInMininet runs the load in Mininet, on paths that ECMP might give it in a lab.
func (load tcpLoad) measureInMininet(ctx context.Context) (_ sample, err error) {
	if err := errors.Join(peer.RequireTools("iperf3", "ip"), peer.RequireMininet()); err != nil {
		return nil, err
	}
	routes, err := load.drawRoutes()
	if err != nil {
		return nil, err
	}
	network, err := peer.StartMininet(ctx, load.topology, routes)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, network.Stop()) }()

	var flows []iperfFlow
	for _, pair := range load.pairs {
		src := network.Host(load.topology.Hosts[pair.src].Name)
		dst := network.Host(load.topology.Hosts[pair.dst].Name)
		flows = append(flows, iperfFlow{src: src, dst: dst})
	}
	return measureFlows(ctx, flows, load.duration)
}

// drawRoutes gives each pair a random source port, as a host's kernel would. It returns the nodes that the data would
// then pass in a lab, and those that the ACKs would pass.
func (load tcpLoad) drawRoutes() (routes [][]string, err error) {
	const firstEphemeralPort = 1 << 15
	t := load.topology
	network := predict.Healthy(t)
	for _, pair := range load.pairs {
		header := forward.Header{
			Src:     t.HostAddrs(pair.src).V4,
			Dst:     t.HostAddrs(pair.dst).V4,
			Proto:   forward.TCP,
			SrcPort: firstEphemeralPort + rand.N[uint16](firstEphemeralPort),
			DstPort: iperfPort,
		}
		there, thereErr := network.Predict(header)
		back, backErr := network.Predict(header.Reply())
		if err := errors.Join(thereErr, backErr); err != nil {
			return nil, err
		}
		src := t.Hosts[pair.src].Name
		dst := t.Hosts[pair.dst].Name
		routes = append(routes, nodesOn(src, there, dst), nodesOn(dst, back, src))
	}
	return routes, nil
}

func nodesOn(src string, path predict.Path, dst string) []string {
	var switches []string
	for _, hop := range path {
		switches = append(switches, hop.Switch)
	}
	return slices.Concat([]string{src}, switches, []string{dst})
}
