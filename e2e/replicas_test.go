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

// A replicated is three replicas on three members of etcd, with the paper's switches in three switchds.
type replicated struct {
	simulated.Site
	*simulated.Switches
	t       *testing.T
	ctx     context.Context
	running sync.WaitGroup

	// contents has the switches' own versions in each version, and seen the versions that each host has held.
	contents map[uint64][]uint64
	seen     map[*client.Subscriber]map[uint64]bool
}

func newReplicated(t *testing.T, preset string) *replicated {
	sandbox.Require(t, "etcd")
	topology, _ := graph.Preset(preset)
	ctx, cancel := context.WithCancel(context.Background())
	r := &replicated{t: t, ctx: ctx, Switches: simulated.NewSwitches(topology), contents: map[uint64][]uint64{}, seen: map[*client.Subscriber]map[uint64]bool{}}
	var err error
	r.Folder, err = os.MkdirTemp("/run", "replicas")
	must(t, err)
	t.Cleanup(func() {
		for i := 0; t.Failed() && i < len(r.Replicas); i++ {
			t.Log(r.Replicas[i].Log())
		}
		cancel()
		r.running.Wait()
		must(t, r.Close())
	})
	must(t, r.StartEtcd(ctx, 3))
	must(t, r.StartReplicas(ctx, 3, fmt.Sprintf("topology: %q\nprobes: 0\ncheckpoint_interval: 100ms", preset), r.serviceCommand))
	identity, err := r.Identity("switches", keys.Switch)
	must(t, err)
	for part := range 3 {
		r.running.Go(func() {
			_ = client.Announce(ctx, simulated.Addresses(r.Replicas), identity, func() ([]*forward.State, <-chan struct{}) {
				all, changed := r.Source()
				own := make([]*forward.State, len(all))
				for sw := part; sw < len(all); sw += 3 {
					own[sw] = all[sw]
				}
				return own, changed
			})
		})
	}
	return r
}

func (r *replicated) serviceCommand(config string) *exec.Cmd {
	return exec.CommandContext(r.ctx, binary, "service", "--config", config)
}

func (r *replicated) subscribe(host string, services []string, counts func() []*protocol.PathCount) *client.Subscriber {
	identity, err := r.Identity(host, keys.Host)
	must(r.t, err)
	updates, err := net.ListenPacket("udp", "127.0.0.1:0")
	must(r.t, err)
	s := client.NewSubscriber(client.Subscription{Service: services, Identity: identity, Hosts: []string{host}, PeerAddress: host + ":7401", Updates: updates, Counts: counts})
	r.running.Go(func() { _ = s.Run(r.ctx) })
	r.seen[s] = map[uint64]bool{}
	return s
}

func noCounts() []*protocol.PathCount { return nil }

// look notes what the hosts hold, and reports whether all have the switches' state.
func (r *replicated) look() (allAgree bool) {
	states, _ := r.Source()
	allAgree = true
	for host, seen := range r.seen {
		_, held := host.Current()
		for _, network := range host.Between(time.Time{}, time.Now()) {
			seen[network.Version()] = true
		}
		allAgree = allAgree && held != nil && slices.EqualFunc(held.Switches, states, func(a, b *forward.State) bool { return a.Digest() == b.Digest() })
		if held == nil {
			continue
		} else if known := r.contents[held.Version]; known != nil && !slices.Equal(known, held.SwitchVersions()) {
			r.t.Fatalf("version %d was given to both %v and %v", held.Version, known, held.SwitchVersions())
		}
		r.contents[held.Version] = held.SwitchVersions()
	}
	return allAgree
}

// update keeps the switches changing, and has something happen in the midst of that. A history keeps 64 versions, so it looks between rounds.
func (r *replicated) update(happen func()) {
	for round := range 3 {
		for step := range 15 {
			r.Converge(48+(round*15+step)%80, 47-step)
			if round == 1 && step == 7 {
				happen()
			}
			time.Sleep(2 * time.Millisecond)
			r.look()
		}
		eventually(r.t, "all hosts have the switches' state", r.look)
	}
}

func statusOf(t *testing.T, replica *simulated.Server) service.Status {
	status, _ := service.Client{Client: replica.Operator()}.Status(t.Context())
	return status
}

func (r *replicated) leader() (leader *simulated.Server) {
	eventually(r.t, "a living replica leads", func() bool {
		i := slices.IndexFunc(r.Replicas, func(s *simulated.Server) bool { return statusOf(r.t, s).Leader == s.Address })
		leader = r.Replicas[max(i, 0)]
		return i >= 0
	})
	return leader
}

func TestNoVersionIsLostOrRepeatedWhenReplicasAndEtcdMembersDie(t *testing.T) {
	r := newReplicated(t, "paper")
	for n := 1; n <= 12; n++ {
		r.subscribe(fmt.Sprint("h", n), simulated.Addresses(r.Replicas), noCounts)
	}
	eventually(t, "all hosts have the switches' state", r.look)
	busiest := slices.MaxFunc(r.Replicas, func(a, b *simulated.Server) int { return statusOf(t, a).Subscribers - statusOf(t, b).Subscribers })
	r.update(busiest.Kill)
	for _, member := range r.Etcd { // one of them is the leader
		r.update(member.Kill)
		must(t, member.Start())
	}
	// The killed replica comes back to a log that has been trimmed, and then is the only one.
	for statusOf(t, r.leader()).Version < 2*cluster.SnapshotEvery+10 {
		r.update(func() {})
	}
	must(t, busiest.Start())
	r.update(func() {
		for _, replica := range r.Replicas {
			eventually(t, "it is back", func() bool { return statusOf(t, busiest).Version > 0 })
			if replica != busiest {
				replica.Kill()
			}
		}
	})
	last := statusOf(t, busiest).Version
	for host, seen := range r.seen {
		if versions := slices.Sorted(maps.Keys(seen)); versions[0] > 3 || uint64(len(versions)) != last-versions[0]+1 || host.PeerAddress("h12") != "h12:7401" {
			t.Errorf("of %d versions, a host has held %v", last, versions)
		}
	}
}

func TestDaemonsLeaveAReplicaThatHangs(t *testing.T) {
	r := newReplicated(t, "paper")
	for n := 1; n <= 12; n++ {
		r.subscribe(fmt.Sprint("h", n), simulated.Addresses(r.Replicas), noCounts)
	}
	eventually(t, "all hosts have the switches' state", r.look)
	hung := r.leader()
	r.update(func() { must(t, hung.Process().Signal(syscall.SIGSTOP)) })
	must(t, hung.Process().Signal(syscall.SIGCONT))
	r.update(func() {})
	eventually(t, "another leads", func() bool { return r.leader() != hung })
}

func TestReplicasLocaliseFromTheCountsOfAll(t *testing.T) {
	r := newReplicated(t, "leafspine:3,2,1")
	var hosts []*client.Subscriber
	for n := range 3 { // no host's counts are enough alone
		src, dst := fmt.Sprint(n+1), fmt.Sprint((n+1)%3+1)
		hosts = append(hosts, r.subscribe("h"+src, simulated.Addresses(r.Replicas[n:n+1]), func() (counts []*protocol.PathCount) {
			for _, spine := range []string{"spine1", "spine2"} {
				count := &protocol.PathCount{Src: "h" + src, Dst: "h" + dst, Sent: 1000, Path: "leaf" + src + "," + spine + ",leaf" + dst, ReversePath: "leaf" + dst + ",spine2,leaf" + src}
				counts = append(counts, count)
				if spine == "spine1" {
					count.Retransmitted = 200
				}
			}
			return counts
		}))
	}
	for _, host := range hosts {
		eventually(t, "each host hears of the spine", func() bool {
			suspects, _ := host.Suspects()
			return len(suspects) == 1 && strings.Contains(suspects[0].String(), "switch spine1")
		})
	}
}

func TestAStateLargerThanEtcdTakesAtOnceIsKept(t *testing.T) {
	r := newReplicated(t, "leafspine:330,2,1")
	r.subscribe("h1", simulated.Addresses(r.Replicas), noCounts)
	eventually(t, "the host has the switches' state", r.look)

	other := writeFile(t, "other.yaml", fmt.Sprintf("{version: 1, topology: paper, key: %s/service0.pem, listen: '127.0.0.1:0', control: %[1]s/other.sock}", r.Folder))
	if got := try(t, "service --config "+other+" --etcd "+strings.Join(simulated.Addresses(r.Etcd), ",")); got.status != 2 || !strings.Contains(got.log, "etcd has another topology") {
		t.Errorf("got %+v", got)
	}
}
