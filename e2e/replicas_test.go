package e2e

import (
	"context"
	"fmt"
	"maps"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"volur/internal/testkit/sandbox"
	"volur/service"
	"volur/service/client"
	"volur/service/cluster"
	"volur/service/keys"
	"volur/service/protocol"
	"volur/service/simulated"
	"volur/topo/forward"
	"volur/topo/graph"
)

// A replicatedService is three replicas of the service on three members of etcd.
// Three simulated switchds share a topology's switches, and report their state.
type replicatedService struct {
	simulated.Site
	*simulated.Switches
	t       *testing.T
	ctx     context.Context
	running sync.WaitGroup

	// switchVersions has the version of each switch, for each version of the whole state that a host has held.
	switchVersions map[uint64][]uint64
	// versionsHeld has the set of versions that each host has held.
	versionsHeld map[*client.Subscriber]map[uint64]bool
}

func startReplicatedService(t *testing.T, preset string) *replicatedService {
	const switchds = 3
	sandbox.Require(t, "etcd")
	topology, _ := graph.Preset(preset)
	ctx, cancel := context.WithCancel(context.Background())
	r := &replicatedService{
		Switches:       simulated.NewSwitches(topology),
		t:              t,
		ctx:            ctx,
		switchVersions: map[uint64][]uint64{},
		versionsHeld:   map[*client.Subscriber]map[uint64]bool{},
	}
	var err error
	r.Folder, err = os.MkdirTemp("/run", "replicas")
	must(t, err)
	t.Cleanup(func() {
		if t.Failed() {
			for _, replica := range r.Replicas {
				t.Log(replica.Log())
			}
		}
		cancel()
		r.running.Wait()
		must(t, r.Close())
	})

	must(t, r.StartEtcd(ctx, 3))
	settings := fmt.Sprintf("topology: %q\nprobes: 0\ncheckpoint_interval: 100ms", preset)
	must(t, r.StartReplicas(ctx, 3, settings, r.serviceCommand))

	identity, err := r.Identity("switches", keys.Switch)
	must(t, err)
	for first := range switchds {
		// Each switchd has every third switch.
		ownStates := func() ([]*forward.State, <-chan struct{}) {
			all, changed := r.Source()
			own := make([]*forward.State, len(all))
			for sw := first; sw < len(all); sw += switchds {
				own[sw] = all[sw]
			}
			return own, changed
		}
		addresses := client.Addresses{Service: simulated.Addresses(r.Replicas)}
		r.running.Go(func() { _ = client.Announce(ctx, addresses, identity, ownStates) })
	}
	return r
}

func (r *replicatedService) serviceCommand(config string) *exec.Cmd {
	return exec.CommandContext(r.ctx, binary, "service", "--config", config)
}

// subscribe starts a simulated host that uses some of the replicas, and reports the same counts each time.
func (r *replicatedService) subscribe(
	host string, replicas []*simulated.Server, counts func() []*protocol.PathCount,
) *client.Subscriber {
	identity, err := r.Identity(host, keys.Host)
	must(r.t, err)
	updates, err := net.ListenPacket("udp", "127.0.0.1:0")
	must(r.t, err)

	s := client.NewSubscriber(client.Subscription{
		Service:     simulated.Addresses(replicas),
		Identity:    identity,
		Hosts:       []string{host},
		PeerAddress: host + ":7401",
		Updates:     updates,
		Counts:      counts,
	})
	r.running.Go(func() { _ = s.Run(r.ctx) })
	r.versionsHeld[s] = map[uint64]bool{}
	return s
}

// startHosts subscribes the first hosts to all replicas, and waits until they have the switches' state.
func (r *replicatedService) startHosts(count int) {
	noCounts := func() []*protocol.PathCount { return nil }
	for n := 1; n <= count; n++ {
		r.subscribe(fmt.Sprint("h", n), r.Replicas, noCounts)
	}
	eventually(r.t, "all hosts have the switches' state", r.observeHosts)
}

// observeHosts records the versions that the hosts have held, and checks that no version has had two meanings.
// It reports whether every host has the switches' current state.
func (r *replicatedService) observeHosts() (allCurrent bool) {
	states, _ := r.Source()
	sameState := func(a, b *forward.State) bool { return a.Digest() == b.Digest() }
	allCurrent = true
	for host, versions := range r.versionsHeld {
		_, held := host.Current()
		for _, network := range host.Between(time.Time{}, time.Now()) {
			versions[network.Version()] = true
		}
		if held == nil {
			allCurrent = false
			continue
		}
		allCurrent = allCurrent && slices.EqualFunc(held.Switches, states, sameState)

		known := r.switchVersions[held.Version]
		if known != nil && !slices.Equal(known, held.SwitchVersions()) {
			r.t.Fatalf("version %d was given to both %v and %v", held.Version, known, held.SwitchVersions())
		}
		r.switchVersions[held.Version] = held.SwitchVersions()
	}
	return allCurrent
}

// changeSwitchesDuring keeps changing the switches' state, and calls event halfway through.
// A host remembers only 64 versions, so the changes come in rounds, and the hosts catch up after each.
func (r *replicatedService) changeSwitchesDuring(event func()) {
	const rounds, steps = 3, 15
	for round := range rounds {
		for step := range steps {
			r.Converge(48+(round*steps+step)%80, 47-step)
			if round == rounds/2 && step == steps/2 {
				event()
			}
			time.Sleep(2 * time.Millisecond)
			r.observeHosts()
		}
		eventually(r.t, "all hosts have the switches' state", r.observeHosts)
	}
}

// statusOf returns a replica's status, which is zero if the replica does not answer.
func statusOf(t *testing.T, replica *simulated.Server) service.Status {
	status, _ := service.Client{Client: replica.Operator()}.Status(t.Context())
	return status
}

// awaitLeader waits until a replica says that it leads, and returns it.
func (r *replicatedService) awaitLeader() *simulated.Server {
	leads := func(replica *simulated.Server) bool { return statusOf(r.t, replica).Leader == replica.Address }
	var i int
	eventually(r.t, "a live replica leads", func() bool {
		i = slices.IndexFunc(r.Replicas, leads)
		return i >= 0
	})
	return r.Replicas[i]
}

func TestNoVersionIsLostOrRepeatedWhenReplicasAndEtcdMembersDie(t *testing.T) {
	r := startReplicatedService(t, "paper")
	r.startHosts(12)
	busiest := slices.MaxFunc(r.Replicas, func(a, b *simulated.Server) int {
		return statusOf(t, a).Subscribers - statusOf(t, b).Subscribers
	})
	r.changeSwitchesDuring(busiest.Kill)

	// Killing each member of etcd in turn is sure to hit etcd's leader.
	for _, member := range r.Etcd {
		r.changeSwitchesDuring(member.Kill)
		must(t, member.Start())
	}

	// The killed replica comes back to a log that has been trimmed, and then the other replicas die.
	for statusOf(t, r.awaitLeader()).Version < 2*cluster.SnapshotEvery+10 {
		r.changeSwitchesDuring(func() {})
	}
	must(t, busiest.Start())
	r.changeSwitchesDuring(func() {
		for _, replica := range r.Replicas {
			eventually(t, "the killed replica is back", func() bool { return statusOf(t, busiest).Version > 0 })
			if replica != busiest {
				replica.Kill()
			}
		}
	})

	last := statusOf(t, busiest).Version
	for host, held := range r.versionsHeld {
		versions := slices.Sorted(maps.Keys(held))
		first := versions[0]
		if first > 3 || uint64(len(versions)) != last-first+1 {
			t.Errorf("of %d versions, a host has held %v", last, versions)
		}
		if address := host.PeerAddress("h12"); address != "h12:7401" {
			t.Errorf("a host has the address %q for h12", address)
		}
	}
}

func TestDaemonsLeaveAReplicaThatHangs(t *testing.T) {
	r := startReplicatedService(t, "paper")
	r.startHosts(12)
	hung := r.awaitLeader()
	r.changeSwitchesDuring(func() { must(t, hung.Process().Signal(syscall.SIGSTOP)) })

	must(t, hung.Process().Signal(syscall.SIGCONT))
	r.changeSwitchesDuring(func() {})
	eventually(t, "another replica leads", func() bool { return r.awaitLeader() != hung })
}

// countsWithLossAtSpine1 returns the counts between the hosts of two leaves, which are given by their numbers.
func countsWithLossAtSpine1(src, dst int) []*protocol.PathCount {
	countVia := func(spine string) *protocol.PathCount {
		return &protocol.PathCount{
			Src:         fmt.Sprint("h", src),
			Dst:         fmt.Sprint("h", dst),
			Sent:        1000,
			Path:        fmt.Sprintf("leaf%d,%s,leaf%d", src, spine, dst),
			ReversePath: fmt.Sprintf("leaf%d,spine2,leaf%d", dst, src),
		}
	}
	lossy := countVia("spine1")
	lossy.Retransmitted = 200
	return []*protocol.PathCount{lossy, countVia("spine2")}
}

func TestReplicasLocaliseFromTheCountsOfAll(t *testing.T) {
	r := startReplicatedService(t, "leafspine:3,2,1")

	// Each host reports to a replica of its own, and no host's counts are enough alone.
	var hosts []*client.Subscriber
	for i := range 3 {
		src, dst := i+1, (i+1)%3+1
		counts := func() []*protocol.PathCount { return countsWithLossAtSpine1(src, dst) }
		hosts = append(hosts, r.subscribe(fmt.Sprint("h", src), r.Replicas[i:i+1], counts))
	}

	for _, host := range hosts {
		eventually(t, "each host is told that spine1 is the suspect", func() bool {
			suspects, _ := host.Suspects()
			return len(suspects) == 1 && strings.Contains(suspects[0].String(), "switch spine1")
		})
	}
}

func TestAStateTooLargeForOneEtcdRequestIsKept(t *testing.T) {
	r := startReplicatedService(t, "leafspine:330,2,1")
	r.startHosts(1)

	// A replica with another topology is refused.
	config := writeFile(t, "other.yaml", fmt.Sprintf(`
version: 1
topology: paper
key: %[1]s/service0.pem
listen: "127.0.0.1:0"
control: %[1]s/other.sock`, r.Folder))
	etcd := strings.Join(simulated.Addresses(r.Etcd), ",")
	checkFails(t, 2, "etcd has another topology", "service --config", config, "--etcd", etcd)
}
