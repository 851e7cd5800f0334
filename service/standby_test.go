package service

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"volur/internal/input"
	"volur/service/client"
	"volur/service/daemon"
	"volur/service/keys"
	"volur/service/protocol"
	"volur/topo/forward"
	"volur/topo/graph"
)

// addStandbys restarts a rig's service with some standbys, and returns a rig for each of those.
func (r *rig) addStandbys(count int) (standbys []*rig) {
	for i := range count {
		standby := &rig{t: r.t, folder: r.folder, config: r.config, switches: r.switches}
		standby.config.Listen = "127.0.0.1:0"
		standby.config.Control += fmt.Sprint(i)
		standby.config.Versions += fmt.Sprint(i)
		standby.start() // This finds it a port.
		r.t.Cleanup(standby.running.Wait)
		standbys = append(standbys, standby)
	}
	for _, standby := range standbys {
		r.config.Standbys = append(r.config.Standbys, standby.config.Listen)
	}
	for _, each := range append([]*rig{r}, standbys...) {
		each.config.Standbys = r.config.Standbys
		each.stop()
		each.start()
	}
	return standbys
}

// announceSome has the switches from first up to end report their state, until stop is called.
func (r *rig) announceSome(identity *keys.Identity, first, end int) (stop func()) {
	source := func() ([]*forward.State, <-chan struct{}) {
		states, changed := r.switches.Source()
		own := make([]*forward.State, len(states))
		copy(own[first:end], states[first:end])
		return own, changed
	}
	ctx, stop := context.WithCancel(r.t.Context())
	addresses := client.Addresses{Service: []string{r.config.Listen}, Standbys: r.config.Standbys}
	r.running.Go(func() { _ = client.Announce(ctx, addresses, identity, source) })
	return stop
}

func TestStandbysTakeOverInOrderAndHandBack(t *testing.T) {
	first := newRig(t)
	standbys := first.addStandbys(2)
	second, third := standbys[0], standbys[1]
	const split = 5
	total := len(first.config.Topology.Switches)
	identity := first.identity("switches", keys.Switch)
	stopFew := first.announceSome(identity, 0, split)
	first.announceSome(identity, split, total)
	hosts := []*client.Subscriber{
		first.subscribe("h1", 50*time.Millisecond, unwrapped),
		first.subscribe("h2", 50*time.Millisecond, unwrapped),
	}

	linkDown := 60
	awaitServing := func(r *rig, silent int) {
		t.Helper()
		linkDown++
		first.switches.Converge(linkDown)
		states, _ := first.switches.Source()
		isRight := func(host *client.Subscriber) bool {
			_, held := host.Current()
			if held == nil || held.Version != r.status().Version || !r.config.share().has(held.Version) {
				return false
			}
			isPredictable := func(s *forward.State) bool { return s.Unpredictable == "" }
			haveSameDigest := func(a, b *forward.State) bool { return a.Digest() == b.Digest() }
			return !slices.ContainsFunc(held.Switches[:silent], isPredictable) &&
				slices.EqualFunc(held.Switches[silent:], states[silent:], haveSameDigest)
		}
		eventually(t, "the hosts have that service's state", func() bool {
			return isRight(hosts[0]) && isRight(hosts[1]) && r.status().ReportingSwitches == total-silent
		})
	}
	awaitServing(first, 0)

	// The first service dies together with some switches, and then the second dies.
	stopFew()
	first.stop()
	awaitServing(second, split)
	second.stop()
	awaitServing(third, split)

	// Each service that comes back takes the daemons from those after it, although its own versions are behind.
	stopFew = first.announceSome(identity, 0, split)
	second.start()
	awaitServing(second, 0)
	first.start()
	awaitServing(first, 0)

	// Switches may also fall silent while the service stays.
	stopFew()
	awaitServing(first, split)
}

func TestAServiceThatIsDeafDoesNotHoldUpItsStandby(t *testing.T) {
	first := newRig(t)
	standby := first.addStandbys(1)[0]
	first.stop()
	deaf, err := net.Listen("tcp", first.config.Listen)
	must(t, err)
	defer deaf.Close()

	first.announceSome(first.identity("switches", keys.Switch), 0, len(first.config.Topology.Switches))
	standby.awaitConvergence(first.subscribe("h1", 50*time.Millisecond, unwrapped))

	conn, err := protocol.Dial(standby.config.Listen, first.identity("h2", keys.Host), keys.Service)
	must(t, err)
	defer conn.Close()
	if _, err := protocol.NewStateClient(conn).Pull(t.Context(), &protocol.PullRequest{Since: 1<<64 - 1}); err == nil {
		t.Error("a version that would overflow was accepted")
	}
}

func TestNoTwoServicesGiveOutTheSameVersion(t *testing.T) {
	const services = 3
	folder := t.TempDir()
	open := func(rank int) *versionCounter {
		share := versionShare{rank: uint64(rank), services: services}
		counter, err := openVersionCounter(filepath.Join(folder, fmt.Sprint(rank)), share)
		must(t, err)
		return counter
	}
	counters := []*versionCounter{open(0), open(1), open(2)}

	random := rand.New(rand.NewPCG(1, 0))
	isUsed := map[uint64]bool{}
	var held uint64
	for range 100 {
		rank := random.IntN(services)
		switch random.IntN(4) {
		case 0:
			counters[rank] = open(rank)
		case 1:
			counters[rank].last = counters[rank].reserved // It has used up its block.
		}
		must(t, counters[rank].skipPast(held))
		version, err := counters[rank].next()
		if err != nil || version <= held || isUsed[version] || !counters[rank].share.has(version) {
			t.Fatalf("service %d gives version %d after %d: %v", rank, version, held, err)
		}
		isUsed[version] = true
		held = version
	}
}

func TestAConfigThatStandbysCannotWorkWithIsRefused(t *testing.T) {
	file := daemon.File{Name: "c", LoadTopology: graph.Preset}
	const common = "version: 1\ntopology: paper\nkey: k\nstandbys: [192.0.2.2:7400]\n"
	const listen = "listen: 192.0.2.2:7400\n"
	for lines, want := range map[string]string{
		"":                     "cannot tell whether it is one of the standbys",
		"listen: 0.0.0.0:7400": "cannot tell whether it is one of the standbys",
		listen + "etcd: {endpoints: 192.0.2.9:2379}": "remove one of the two",
		listen + "dissemination: false":              "remove standbys or dissemination",
		listen + "ping_interval: 4s":                 "make ping_interval at most",
	} {
		_, err := readConfig(file, strings.NewReader(common+lines))
		if !input.IsBad(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", lines, err, want)
		}
	}

	config, err := readConfig(file, strings.NewReader(common+"advertise: 192.0.2.2:7400"))
	if err != nil || config.share() != (versionShare{rank: 1, services: 2}) {
		t.Errorf("got %+v, %v", config.share(), err)
	}
}
