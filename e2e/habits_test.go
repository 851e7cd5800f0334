package e2e

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"volur/internal/testkit/sandbox"
)

var (
	habitsSeed  = flag.Uint64("habits-seed", 1, "the seed of the test of hosts' habits")
	habitsSteps = flag.Int("habits-steps", 32, "how many things happen in the test of hosts' habits")
)

// A step is one thing that happens in a lab with untidy hosts. All its random choices have been made.
type step struct {
	name string
	do   func(*untidyLab)
}

// The same seeded steps run in several labs at once. One has no hostd, and so shows which connections can survive them.
func TestNoHabitOfAHostMakesHostdBreakAConnection(t *testing.T) {
	sandbox.Require(t, "nft", "tc")
	t.Cleanup(func() { downAll(t) })

	const spacing = 150 * time.Millisecond
	steps := append(firstSteps(), randomSteps(rand.New(rand.NewPCG(*habitsSeed, 0)), *habitsSteps)...)
	var labs []*untidyLab
	variants := []string{"--without-hostd all", "", "--host-tc clsact", "--host-tc clsact --balance letflow"}
	for i, flags := range variants {
		labs = append(labs, upUntidy(t, fmt.Sprint("untidy", i), flags))
	}

	var running sync.WaitGroup
	for _, lab := range labs {
		running.Go(func() {
			for _, s := range steps {
				next := time.After(spacing)
				s.do(lab)
				<-next
			}
			lab.must("fault clear")
			lab.endConversations()
		})
	}
	running.Wait()

	plain := labs[0]
	if len(plain.broken) > len(plain.conversations)/10 {
		t.Errorf("so many connections break even without hostd that the test shows little: %v", plain.broken)
	}
	for _, lab := range labs[1:] {
		for name, err := range lab.broken {
			if plain.broken[name] == nil {
				t.Errorf("with %q, %s broke: %v", lab.flags, name, err)
			}
		}
		lab.checkHostdWasBusy()
	}
	if t.Failed() {
		for i, s := range steps {
			t.Logf("step %d: %s", i, s.name)
		}
	}
}

// checkHostdWasBusy makes sure that the connections did not survive merely because hostd left them alone.
func (l *untidyLab) checkHostdWasBusy() {
	report := decode[hostdReport](l.t, l.must("flows --json h1"))
	l.t.Logf("with %q: %d connections, %d requests to move met, %d moves after stalls, %d broken",
		l.flags, len(l.conversations), l.reroutes, report.Counters["moves"], len(l.broken))
	if l.reroutes == 0 || report.Counters["moves"] == 0 || len(report.Detached) > 0 {
		l.t.Errorf("with %q: %d reroutes, %v, and hosts without programs: %v",
			l.flags, l.reroutes, report.Counters, report.Detached)
	}
	checkFramesAccounted(l.t, l.stats())
}

// firstSteps opens a conversation of every kind and pace, and moves them all.
func firstSteps() (steps []step) {
	for i, client := range untidyClients {
		server := untidyServers[i]
		steps = append(steps, step{fmt.Sprintf("%s connects to %s in every way", client, server), func(l *untidyLab) {
			for j, approach := range approaches {
				l.converse("first", client, server, approach, idlePace)
				l.converse("first", client, server, approach, paces[(i+j)%2])
			}
		}})
	}
	for i, client := range untidyClients {
		steps = append(steps, rerouteStep(client, untidyServers[i]))
	}
	return steps
}

func rerouteStep(client, server string) step {
	return step{fmt.Sprintf("reroute %s %s", client, server), func(l *untidyLab) {
		if l.try("reroute", client, server).status == 0 {
			l.reroutes++
		}
	}}
}

// tcHabits are things that users do with tc. They may fail, as when there is no qdisc to delete.
var tcHabits = []string{
	"tc qdisc del dev eth0 clsact",
	"tc qdisc del dev eth0 clsact; tc qdisc add dev eth0 ingress",
	"tc qdisc del dev eth0 ingress",
	"tc qdisc add dev eth0 clsact; tc filter add dev eth0 ingress prio 1 u32 match u32 0 0 flowid 1",
	"tc filter del dev eth0 egress",
	"tc qdisc replace dev eth0 root tbf rate 200mbit burst 128k latency 50ms",
	"ip link add ifb0 up type ifb; tc qdisc add dev eth0 ingress; " +
		"tc filter add dev eth0 ingress prio 2 u32 match u32 0 0 action mirred egress redirect dev ifb0",
}

func pick[T any](random *rand.Rand, choices []T) T { return choices[random.IntN(len(choices))] }

// randomSteps returns steps of each kind in turn, in a shuffled order.
func randomSteps(random *rand.Rand, count int) (steps []step) {
	for len(steps) < count {
		round := stepOfEachKind(random, fmt.Sprint("round", len(steps)))
		random.Shuffle(len(round), func(i, j int) { round[i], round[j] = round[j], round[i] })
		steps = append(steps, round...)
	}
	return steps
}

// stepOfEachKind returns steps that concern one client and its server. label tells their conversations from others.
func stepOfEachKind(random *rand.Rand, label string) []step {
	pair := random.IntN(len(untidyClients))
	client := untidyClients[pair]
	server := untidyServers[pair]
	approach := pick(random, approaches)
	pace := pick(random, paces)
	core := func() string { return fmt.Sprint("core", 1+random.IntN(4)) }

	// These commands fail in the lab without hostd, and the others may fail for a moment after a restart.
	attempt := func(line string) step { return step{line, func(l *untidyLab) { l.try(strings.Fields(line)...) }} }
	onHost := func(host, script string) step {
		return step{host + ": " + script, func(l *untidyLab) { l.try("exec", host, "--", "sh", "-c", script) }}
	}
	place := attempt(fmt.Sprintf("reroute %s %s --new --dport %d --via %s", client, server, approach.port, core()))
	blackHole := fmt.Sprintf("fault add switch %s --blackhole --for 1.5s", core())
	bouncing := pick(random, bouncingHosts)
	offset := 100 + random.IntN(100)

	return []step{
		rerouteStep(client, server),
		{blackHole, func(l *untidyLab) { l.must(blackHole) }},
		onHost(client, pick(random, tcHabits)),
		onHost(server, pick(random, tcHabits)),
		onHost(bouncing, "ip link set eth0 down; sleep 0.1; ip link set eth0 up"),
		{place.name + ", and connect", func(l *untidyLab) {
			place.do(l)
			l.converse(label, client, server, approach, pace)
			l.converse(label+" again", client, server, approach, busyPace)
		}},
		{fmt.Sprintf("%s takes address %d, and %s connects", server, offset, client), func(l *untidyLab) {
			l.converse(label, client, server, l.addAddress(server, offset), pace)
		}},
		pick(random, []step{
			attempt("restart hostd"),
			attempt(fmt.Sprintf("stitch %s %s --via %s", client, server, core())),
			attempt(fmt.Sprintf("fault add switch %s --loss 10%% --for 2s", core())),
		}),
	}
}
