package hostd

import (
	"context"
	"math"
	"math/rand/v2"
	"net/netip"
	"time"

	"golang.org/x/sync/errgroup"

	"volur/bpf"
	"volur/topo/balance"
	"volur/topo/predict"
)

const (
	// fanReview is how often unused fans are freed and empty ones tried again.
	fanReview = 5 * time.Second
	// A path that so many ports in a row have missed, for each path that there is, is held to be out of reach.
	missesAPath = 16
	// With more hosts than this, the fans of all pairs would crowd out those that are needed.
	mostForeseen = 128
)

// A fanner gives the programs, for each address and port that a host talks to, a stand-in for the
// client's port that takes each path. It has a goroutine of its own, so that no poll holds up a new connection.
type fanner struct {
	table     bpf.Table[bpf.Fan]
	numbering *balance.Numbering
	// takesPart says whether a host has programs to undo stand-ins.
	takesPart func(host string) bool

	outlook
	// stale is to be made when nothing is wanted at once.
	stale []bpf.Tuple
	// peersOf counts the fans that were wanted for each address of ours and server's port, as client and as server.
	peersOf map[bpf.Tuple]int
}

// An outlook is all that fans depend on.
type outlook struct {
	network  *predict.Network
	suspects suspects
}

// startBalancing has flowlets steered until ctx ends, if there is a policy. It needs the switches' state.
func (d *hostd) startBalancing(ctx context.Context, group *errgroup.Group) error {
	if d.config.Policy == "" {
		return nil
	}
	network, _ := d.state.Current()
	t := predict.TopologyOf(network)
	settings := balance.Scaled(d.config.Balancing, d.config.Scale)
	numbering, err := balance.Number(t)
	if err != nil {
		return err
	}
	f := &fanner{table: d.programs.Fans, numbering: numbering, takesPart: d.hasHostd, outlook: outlook{network: network}, peersOf: map[bpf.Tuple]int{}}
	wanted := make(chan bpf.Tuple, 1024)
	group.Go(func() error { return d.programs.WantedFans(ctx, wanted) })
	group.Go(func() error { return f.run(ctx, wanted, d.outlooks) })
	return d.programs.SetBalancing(settings.FlowletGap, settings.MetricAge, uint8(t.BlockBits()))
}

func (f *fanner) run(ctx context.Context, wanted <-chan bpf.Tuple, outlooks <-chan outlook) error {
	review := time.NewTicker(fanReview)
	always := make(chan struct{})
	defer review.Stop()
	for close(always); ; {
		var whenFree chan struct{}
		if len(f.stale) > 0 && len(wanted) == 0 {
			whenFree = always
		}
		select {
		case <-ctx.Done():
			return nil
		case key := <-wanted:
			f.make(key)
			f.expectMoreLike(key)
		case f.outlook = <-outlooks:
			f.review(true)
		case <-review.C:
			f.review(false)
		case <-whenFree:
			f.make(f.stale[0])
			f.stale = f.stale[1:]
		}
	}
}

// refreshFans tells the fanner of a new state or verdict.
func (d *hostd) refreshFans(network *predict.Network) {
	if d.config.Policy == "" || d.fannedVersion == network.Version() && d.fannedVerdict == d.verdict {
		return
	}
	select {
	case d.outlooks <- outlook{network, d.shunned}:
		d.fannedVersion = network.Version()
		d.fannedVerdict = d.verdict
	default: // it has yet to take the last
	}
}

// isBalanced reports whether a connection's paths are left to the policy.
func (d *hostd) isBalanced(c *connection) bool {
	return d.config.Policy != "" && c.flow.PlanSerial == 0 && c.flow.MayBalance(c.tuple) && d.hasHostd(c.peer)
}

// review goes by the table alone, so it also takes over the fans of an earlier hostd.
func (f *fanner) review(allAreStale bool) {
	now := kernelNow()
	// Those that wait already stay first, or under constant change the last would never be reached.
	retries := len(f.stale) == 0
	isWaiting := make(map[bpf.Tuple]bool, len(f.stale))
	for _, key := range f.stale {
		isWaiting[key] = true
	}
	var unused []bpf.Tuple
	_ = f.table.Each(func(key bpf.Tuple, fan *bpf.Fan) { // what is not seen now is seen next time
		if fan.IsMade != 0 && time.Duration(now-fan.Used) > destinationLife {
			unused = append(unused, key)
		} else if allAreStale && !isWaiting[key] || retries && fan.Usable == 0 {
			f.stale = append(f.stale, key)
		}
	})
	for _, key := range unused {
		f.table.Delete(key)
		delete(f.peersOf, serviceOf(key))
	}
}

func serviceOf(key bpf.Tuple) bpf.Tuple {
	key.Remote = [16]byte{}
	return key
}

// expectMoreLike has the fans to all hosts made ahead of time, once a host has used one port with a few.
func (f *fanner) expectMoreLike(key bpf.Tuple) {
	t := predict.TopologyOf(f.network)
	f.peersOf[serviceOf(key)]++
	if f.peersOf[serviceOf(key)] != fewPeers || len(t.Hosts) > mostForeseen {
		return
	}
	local, remote := key.Ends()
	for host := range t.Hosts {
		f.stale = append(f.stale, bpf.NewTuple(local, netip.AddrPortFrom(t.HostAddrs(host).Of(local.Addr().Is6()), remote.Port())))
	}
}

func (f *fanner) make(key bpf.Tuple) {
	fan := f.fanFor(key)
	fan.IsMade, fan.Used = 1, kernelNow()
	if old, found := f.table.Get(key); found && old.IsMade != 0 {
		fan.Used = old.Used
	}
	_ = f.table.Put(key, fan) // if the table is full, the programs count that
}

// fanFor returns the paths with the least risk. It tries the same ports every time, so a path keeps
// its port for as long as the switches' state allows.
func (f *fanner) fanFor(key bpf.Tuple) (fan bpf.Fan) {
	t := predict.TopologyOf(f.network)
	local, remote := key.Ends()
	c := &connection{connectionID: connectionID{tuple: key}, role: bpf.RoleClient, host: t.HostAt(local.Addr()), peer: t.HostAt(remote.Addr())}
	if key.RemotePort == 0 {
		c.role = bpf.RoleServer
	}
	src, srcErr := t.Host(c.host)
	dst, dstErr := t.Host(c.peer)
	if srcErr != nil || dstErr != nil || !f.takesPart(c.peer) {
		return fan
	}
	rack := t.Hosts[dst].Switch
	random := rand.New(rand.NewPCG(1, 1))
	count := f.numbering.Count(t.Hosts[src].Switch, rack)
	least := math.Inf(1)
	for missed, found := 0, 0; count > 1 && found < count && missed < missesAPath*count; missed++ {
		port := drawPort(random)
		out, _ := c.headers(bpf.Way{Port: port})
		path, err := f.network.Predict(out)
		if err != nil {
			continue
		}
		number, isNumbered := f.numbering.Of(path, rack)
		if !isNumbered || fan.Ports[number] != 0 {
			continue
		}
		fan.Ports[number] = uint16(port)
		found = found + 1
		missed = 0
		if risk := f.suspects.riskOn(c, path, nil); risk < least {
			fan.Usable, least = 1<<number, risk
		} else if risk == least {
			fan.Usable |= 1 << number
		}
	}
	return fan
}
