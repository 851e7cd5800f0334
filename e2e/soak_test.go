//go:build soak

package e2e

import (
	"flag"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"volur/internal/testkit/sandbox"
	"volur/testbed"
)

var (
	soakTime = flag.Duration("soak", 30*time.Minute, "how long the soak lasts")
	soakSeed = flag.Uint64("soak-seed", 1, "the seed of the soak's faults")
)

// resourceMetric matches a metric of a daemon's memory, file descriptors or map entries: its name, then its value.
var resourceMetric = regexp.MustCompile(
	`(?m)^((?:process_resident_memory_bytes|process_open_fds|volur_hostd_table_entries)\S+) (\S+)$`)

// recordPeaks keeps the highest value of each resourceMetric, by its name and labels.
func recordPeaks(t *testing.T, peaks map[string]float64) {
	for _, match := range resourceMetric.FindAllStringSubmatch(volur(t, "metrics"), -1) {
		name := match[1]
		value, _ := strconv.ParseFloat(match[2], 64)
		peaks[name] = max(peaks[name], value)
	}
}

// checkNoGrowth expects each later peak to be within a tenth of the earlier peak, plus some slack.
func checkNoGrowth(t *testing.T, earlier, later map[string]float64) {
	for _, name := range slices.Sorted(maps.Keys(later)) {
		slack := 40.0
		if strings.Contains(name, "bytes") {
			slack = 4 << 20
		}
		t.Logf("%s: %.0f, then %.0f", name, earlier[name], later[name])
		if later[name] > 1.1*earlier[name]+slack {
			t.Errorf("%s has grown", name)
		}
	}
}

// disturb injects a short random fault between the switches, or changes a link's rate and delay.
func disturb(t *testing.T, lab inspection, random *rand.Rand) {
	switchLinks := lab.Links[len(lab.Hosts):]
	link := switchLinks[random.IntN(len(switchLinks))]
	ends := link.A + " " + link.B
	briefly := fmt.Sprintf(" --no-wait --for %dms", 200+random.IntN(4000))
	choices := []string{
		"fault add link " + ends + " --loss 10%" + briefly,
		"fault add link " + ends + " --blackhole" + briefly,
		"fault add link " + ends + " --corrupt 2%" + briefly,
		"fault add link " + ends + " --down" + briefly,
		"fault add link " + ends + " --flap 300ms" + briefly,
		"fault add switch " + link.B + " --reboot" + briefly,
		"fault add switch " + link.B + " --loss 3% --burst 5" + briefly,
		fmt.Sprintf("link set %s --rate %dMbit --delay %dus", ends, 300+random.IntN(700), random.IntN(50)),
	}
	volur(t, choices[random.IntN(len(choices))])
}

// keepOpening opens and closes short connections until the test ends.
// A fault may cut a connection short, but no connection may deliver wrong bytes.
func keepOpening(t *testing.T, lab *testbed.Lab, src, dst string) {
	payload := strings.Repeat("the same bytes each time ", 1000)
	go serveEach(listenOn(t, lab, dst, "tcp4", ":7000"), func(conn net.Conn) {
		defer conn.Close()
		_ = conn.SetDeadline(time.Now().Add(time.Minute))
		if got, _ := io.ReadAll(conn); !strings.HasPrefix(payload, string(got)) {
			t.Errorf("a short connection delivered %q", got)
		}
	})

	address := addrOfHost(t, lab, dst, overIPv4).String() + ":7000"
	go func() {
		for t.Context().Err() == nil {
			if conn, err := dialFrom(lab, src, net.Dialer{Timeout: 5 * time.Second}, address); err == nil {
				_, _ = io.WriteString(conn, payload)
				_ = conn.Close()
			}
			time.Sleep(100 * time.Millisecond)
		}
	}()
}

// TestSoak disturbs a busy lab once a second, and in the first half it also kills daemons.
// The daemons must use no more resources in the last quarter than in the third.
func TestSoak(t *testing.T) {
	lab := up(t, "fattree:4 --scale 50 --congestion dctcp")
	random := rand.New(rand.NewPCG(*soakSeed, 0))
	var streams []*stream
	for i := range 8 {
		src, dst := lab.Hosts[i].Name, lab.Hosts[15-i].Name
		ipv6 := i%2 == 1
		client, server := connect(t, openLab(t), src, dst, ipv6)
		must(t, server.SetDeadline(time.Time{}))
		streams = append(streams, startStream(t, client, server))
		keepOpening(t, openLab(t), dst, src)
	}

	peaksByQuarter := [4]map[string]float64{{}, {}, {}, {}}
	daemons := []string{"switchd", "hostd", "service"}
	disturbances := 0
	kills := 0
	began := time.Now()
	for time.Since(began) < *soakTime && !t.Failed() {
		quarter := min(3, int(4*time.Since(began) / *soakTime))
		disturb(t, lab, random)
		disturbances++

		checkFramesAccounted(t, stats(t))
		recordPeaks(t, peaksByQuarter[quarter])
		for _, s := range streams {
			s.checkIntact()
		}

		if quarter < 2 && disturbances%20 == 0 {
			killAndAwaitRestart(t, daemons[kills%len(daemons)])
			kills++
		}
		time.Sleep(time.Second)
	}

	volur(t, "fault clear")
	var carried int64
	for _, s := range streams {
		s.awaitProgress()
		carried += s.received.Load()
	}
	checkVerified(t, 1000)
	t.Logf("%d faults and link changes, %d daemons killed, %d MB checked byte by byte; drops %v",
		disturbances, kills, carried>>20, stats(t).Drops)
	checkNoGrowth(t, peaksByQuarter[2], peaksByQuarter[3])
}

// TestSoakOfUpAndDown brings a lab up and down many times. In every four rounds it interrupts one up and one down.
func TestSoakOfUpAndDown(t *testing.T) {
	sandbox.Require(t)
	random := rand.New(rand.NewPCG(*soakSeed, 0))
	steps := []struct {
		line string
		// maxMilliseconds is the longest that the command runs before it is interrupted.
		maxMilliseconds int
	}{
		{"up paper --linux core1", 400},
		{"down --all", 60},
	}
	signals := []syscall.Signal{syscall.SIGINT, syscall.SIGKILL}

	cutShort := 0
	for round := 0; round < 100 && !t.Failed(); round++ {
		for i, step := range steps {
			cmd := command(t, binary, strings.Fields(step.line)...)
			must(t, cmd.Start())
			interrupts := round%4 == i
			if interrupts {
				time.Sleep(time.Duration(random.IntN(step.maxMilliseconds)) * time.Millisecond)
				_ = cmd.Process.Signal(signals[round/4%2])
			}

			err := cmd.Wait()
			if err != nil && !interrupts {
				t.Fatalf("round %d: %s: %v", round, step.line, err)
			}
			if err != nil {
				cutShort++
			}
		}
		downAll(t)
	}
	t.Logf("%d commands were cut short", cutShort)
}
