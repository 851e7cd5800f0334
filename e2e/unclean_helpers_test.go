package e2e

import (
	"context"
	"flag"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"volur/testbed"
	"volur/testbed/lab"
)

var (
	trialCount = flag.Int("trials", 0, "run each of the localiser's trials this often, and hold it to its strict rules")
	firstTrial = flag.Uint64("first-trial", 1, "the seed of the first trial")
	trialsKeep = flag.String("keep-counts", "", "a folder for the counts of the trials that fail")
)

// backgroundLoss gives every link direction the loss that Flock's evaluation does.
const backgroundLoss = " --loss 0..0.01%"

// A trial is one run of a case on a network that its seed decides.
type trial struct {
	*testing.T
	seed   uint64
	random *rand.Rand
	lab    *testbed.Lab
	// hosts are in racks of perRack. routers lists the spines that are Linux routers, and leaves the ToRs.
	hosts, routers, leaves []string
	perRack                int
}

// runTrials runs a case once, or as often as -trials says.
func runTrials(t *testing.T, run func(*trial)) {
	for seed := *firstTrial; seed < *firstTrial+uint64(max(1, *trialCount)); seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			run(&trial{T: t, seed: seed, random: rand.New(rand.NewPCG(seed, 0))})
		})
	}
}

func oneOf[T any](t *trial, choices ...T) T { return pick(t.random, choices) }

// upUntidy brings up a leaf-spine network whose size, rates and delays vary. Some spines are Linux routers.
func (t *trial) upUntidy(flags string) {
	spines := 2 + t.random.IntN(3)
	t.perRack = 2 + t.random.IntN(3)
	var switches, links []string
	for i := range spines {
		name := fmt.Sprint("spine", i+1)
		kind := "volur"
		if i == 0 || t.random.IntN(2) == 0 {
			kind = "linux"
			t.routers = append(t.routers, name)
		}
		switches = append(switches, fmt.Sprintf("{name: %s, kind: %s}", name, kind))
	}

	link := func(a, b string, rates ...string) {
		delay := oneOf(t, "0", "50us", "300us", "2ms")
		rate := oneOf(t, rates...)
		links = append(links, fmt.Sprintf("{endpoints: [%s, %s], rate: %s, delay: %s}", a, b, rate, delay))
	}
	for i := range 3 + t.random.IntN(3) {
		leaf := fmt.Sprint("leaf", i+1)
		t.leaves = append(t.leaves, leaf)
		for j := range spines {
			link(leaf, fmt.Sprint("spine", j+1), "50Mbit", "100Mbit", "400Mbit")
		}
		for range t.perRack {
			t.hosts = append(t.hosts, fmt.Sprint("h", len(t.hosts)+1))
			link(t.hosts[len(t.hosts)-1], leaf, "40Mbit", "100Mbit")
		}
	}

	text := fmt.Sprintf("version: 1\nswitches: [%s]\nhosts: [%s]\nlinks: [%s]\n",
		strings.Join(append(switches, t.leaves...), ", "), strings.Join(t.hosts, ", "), strings.Join(links, ", "))
	t.up(writeFile(t, "untidy.yaml", text) + " --congestion " + oneOf(t, "bbr", "cubic") + " " + flags)
}

func (t *trial) up(line string) {
	up(t, line+backgroundLoss, "nft", "iperf3")
	t.lab = openLab(t)
	t.Cleanup(func() {
		if !t.Failed() {
			return
		}
		t.Log(volur(t, "localize"))
		if *trialsKeep != "" {
			volur(t, "localize --save", filepath.Join(*trialsKeep, strings.ReplaceAll(t.Name(), "/", "-")+".csv"))
		}
	})
}

// dropWithNftables has a node drop the packets that a rule matches, at a hook such as "input" or "forward".
func (t *trial) dropWithNftables(node, hook, rule string) {
	t.Logf("%s drops %s at %s", node, rule, hook)
	const form = "table inet lossy { chain lossy { type filter hook %s priority 0; %s drop; }; }"
	volur(t, "exec "+node+" -- nft", fmt.Sprintf(form, hook, rule))
}

// shareOfPackets returns the nftables expression that matches some packets in a thousand, at random.
func shareOfPackets(perThousand int) string {
	return fmt.Sprint("numgen random mod 1000 < ", perThousand)
}

// startFlows has each host send flows of 2 to 400 KB to random others, at about 4 Mbit/s, until the trial ends.
func (t *trial) startFlows() {
	const port, meanGap = 80, 150 * time.Millisecond
	var addresses []string
	for _, host := range t.hosts {
		go serveEach(listenOn(t, t.lab, host, "tcp", fmt.Sprint(":", port)), func(conn net.Conn) {
			defer conn.Close()
			_ = conn.SetDeadline(time.Now().Add(time.Minute))
			_, _ = io.Copy(io.Discard, conn)
		})
		addresses = append(addresses, netip.AddrPortFrom(addrOfHost(t, t.lab, host, overIPv4), port).String())
	}

	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	t.Cleanup(stop)
	for i, host := range t.hosts {
		random := rand.New(rand.NewPCG(t.seed, uint64(i+1)))
		running.Go(func() {
			for ctx.Err() == nil {
				to := addresses[(i+1+random.IntN(len(addresses)-1))%len(addresses)]
				size := int(2000 * math.Pow(200, random.Float64()))
				running.Go(func() { t.sendFlow(ctx, host, to, size) })
				time.Sleep(time.Duration(random.Float64() * 2 * float64(meanGap)))
			}
		})
	}
}

// sendFlow sends some bytes over a new connection, which a fault may well break.
func (t *trial) sendFlow(ctx context.Context, host, address string, size int) {
	conn, err := dialFrom(t.lab, host, net.Dialer{Timeout: 4 * time.Second}, address)
	if err != nil {
		return
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	_, _ = conn.Write(make([]byte, size))
}

// awaitOnly waits for a verdict whose only suspect isRight accepts. Under -trials, it must still be right three
// seconds later.
func (t *trial) awaitOnly(what string, isRight func(testbed.Suspect) bool) {
	t.Helper()
	var suspects []testbed.Suspect
	holds := func() bool {
		suspects = localize(t).Suspects
		return len(suspects) == 1 && isRight(suspects[0])
	}
	began := time.Now()
	eventually(t, what, func() bool {
		time.Sleep(verdictPause)
		return holds()
	})
	t.Logf("after %.1f s: %v", time.Since(began).Seconds(), suspects[0])

	if *trialCount > 0 {
		time.Sleep(3 * time.Second)
		if !holds() {
			t.Errorf("it did not last that %s: now the suspects are %v", what, suspects)
		}
	}
}

// verdictPause is the time between two looks at the verdict.
const verdictPause = 200 * time.Millisecond

// checkNoAlarm expects that the hosts have never been told of a suspect.
func (t *trial) checkNoAlarm() {
	t.Helper()
	opened, err := lab.Open("")
	must(t, err)
	verdicts, err := opened.Hostd.Verdicts(t.Context())
	must(t, err)
	for _, verdict := range verdicts {
		if len(verdict.Suspects) > 0 {
			t.Errorf("a false alarm %v ago: %v", verdict.Age, verdict.Suspects)
		}
	}
}

func component(kind string, nodes ...string) testbed.Component {
	return testbed.Component{Kind: testbed.FaultKind(kind), Nodes: nodes}
}
