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
	soakSeed = flag.Uint64("soak-seed", 1, "the seed of its faults")
)

var usageLine = regexp.MustCompile(`(?m)^((?:process_resident_memory_bytes|process_open_fds|volur_hostd_table_entries)\S+) (\S+)$`)

// notePeaks keeps the most that each daemon has had of memory, descriptors and table entries.
func notePeaks(t *testing.T, peaks map[string]float64) {
	for _, match := range usageLine.FindAllStringSubmatch(volur(t, "metrics"), -1) {
		value, _ := strconv.ParseFloat(match[2], 64)
		peaks[match[1]] = max(peaks[match[1]], value)
	}
}

func disturb(t *testing.T, lab inspection, random *rand.Rand) {
	link := lab.Links[len(lab.Hosts)+random.IntN(len(lab.Links)-len(lab.Hosts))]
	ends := link.A + " " + link.B
	lasting := fmt.Sprintf(" --no-wait --for %dms", 200+random.IntN(4000))
	choices := []string{
		"fault add link " + ends + " --loss 10%" + lasting, "fault add link " + ends + " --blackhole" + lasting, "fault add link " + ends + " --corrupt 2%" + lasting,
		"fault add link " + ends + " --down" + lasting, "fault add link " + ends + " --flap 300ms" + lasting,
		"fault add switch " + link.B + " --reboot" + lasting, "fault add switch " + link.B + " --loss 3% --burst 5" + lasting,
		fmt.Sprintf("link set %s --rate %dMbit --delay %dus", ends, 300+random.IntN(700), random.IntN(50)),
	}
	volur(t, choices[random.IntN(len(choices))])
}

// keepOpening has short connections come and go until the test ends. A fault may cost one, and none may bring wrong bytes.
func keepOpening(t *testing.T, lab *testbed.Lab, src, dst string) {
	server, err := lab.Host(dst)
	must(t, err)
	listener := listenOn(t, lab, dst)
	const payload = "the same bytes each time "
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				_ = conn.SetDeadline(time.Now().Add(time.Minute))
				if got, _ := io.ReadAll(conn); !strings.HasPrefix(strings.Repeat(payload, 1000), string(got)) {
					t.Errorf("a short connection brought %q", got)
				}
				_ = conn.Close()
			}()
		}
	}()
	go func() {
		for ; t.Context().Err() == nil; time.Sleep(100 * time.Millisecond) {
			var conn net.Conn
			if lab.Do(src, func() (err error) {
				conn, err = net.DialTimeout("tcp", server.IP.String()+":7000", 5*time.Second)
				return err
			}) == nil {
				_, _ = io.WriteString(conn, strings.Repeat(payload, 1000))
				_ = conn.Close()
			}
		}
	}()
}

// Daemons are killed in the first half. The two quarters that follow must use the same.
func TestSoak(t *testing.T) {
	lab := up(t, "fattree:4 --scale 50 --congestion dctcp")
	random := rand.New(rand.NewPCG(*soakSeed, 0))
	var streams []*stream
	for i := range 8 {
		src, dst := lab.Hosts[i].Name, lab.Hosts[15-i].Name
		from, to := connect(t, openLab(t), src, dst, i%2 == 1)
		must(t, to.SetDeadline(time.Time{}))
		streams = append(streams, startStream(t, from, to))
		keepOpening(t, openLab(t), dst, src)
	}
	peaks := [4]map[string]float64{{}, {}, {}, {}}
	disturbances := 0
	kills := 0
	for began := time.Now(); time.Since(began) < *soakTime && !t.Failed(); time.Sleep(time.Second) {
		quarter := min(3, int(4*time.Since(began) / *soakTime))
		disturb(t, lab, random)
		checkBooks(t, stats(t))
		notePeaks(t, peaks[quarter])
		for _, s := range streams {
			s.checkIntact()
		}
		disturbances++
		if quarter < 2 && disturbances%20 == 0 {
			killAndAwait(t, []string{"switchd", "hostd", "service"}[kills%3])
			kills++
		}
	}
	volur(t, "fault clear")
	var carried int64
	for _, s := range streams {
		s.flows()
		carried += s.received.Load()
	}
	checkVerified(t, 1000)
	t.Logf("%d faults and link changes, %d daemons killed, %d MB checked byte by byte; drops %v", disturbances, kills, carried>>20, stats(t).Drops)
	for _, name := range slices.Sorted(maps.Keys(peaks[3])) {
		slack := map[bool]float64{true: 4 << 20, false: 40}[strings.Contains(name, "bytes")]
		t.Logf("%s: %.0f, then %.0f", name, peaks[2][name], peaks[3][name])
		if peaks[3][name] > 1.1*peaks[2][name]+slack {
			t.Errorf("%s has grown", name)
		}
	}
}

func TestSoakOfUpAndDown(t *testing.T) {
	sandbox.Require(t)
	random := rand.New(rand.NewPCG(*soakSeed, 0))
	interrupted := 0
	for round := 0; round < 100 && !t.Failed(); round++ {
		lines := []string{"up paper --linux core1", "down --all"}
		for i, line := range lines {
			cmd := command(t, binary, strings.Fields(line)...)
			must(t, cmd.Start())
			if round%4 == i {
				time.Sleep(time.Duration(random.IntN([]int{400, 60}[i])) * time.Millisecond)
				_ = cmd.Process.Signal([]syscall.Signal{syscall.SIGINT, syscall.SIGKILL}[round/4%2])
			}
			if err := cmd.Wait(); err != nil && round%4 != i {
				t.Fatalf("round %d: %s: %v", round, line, err)
			} else if err != nil {
				interrupted++
			}
		}
		downAll(t)
	}
	t.Logf("%d commands were cut short", interrupted)
}

func listenOn(t *testing.T, lab *testbed.Lab, host string) (listener net.Listener) {
	must(t, lab.Do(host, func() (err error) {
		listener, err = net.Listen("tcp4", ":7000")
		return err
	}))
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}
