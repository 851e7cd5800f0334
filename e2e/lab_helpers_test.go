package e2e

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"volur/internal/testkit/sandbox"
	"volur/testbed"
)

var hostPort = flag.String("host-port", "xdp", "the kind of host port for the labs of all tests: xdp or offload")

// An inspection is the output of `volur inspect --json` and `volur up --json`. The tests declare such types for
// themselves, so that they fail if a released JSON field is renamed.
type inspection struct {
	State    string
	Hosts    []inspectedHost
	Switches []struct{ Name, Machine string }
	Links    []inspectedLink
	PIDs     []int
	// Daemons has each daemon's process ID, by its name.
	Daemons map[string]int
	// Modes counts the interfaces in each XDP mode.
	Modes map[string]int
}

type inspectedHost struct{ Name, IP, IP6, Netns, Interface, Machine string }

type inspectedLink struct {
	A, B string
	Up   bool
}

func (lab inspection) hasLinkDown() bool {
	return slices.ContainsFunc(lab.Links, func(link inspectedLink) bool { return !link.Up })
}

// up brings up a lab with the arguments in line, for a test that also needs the given tools.
// When the test ends, every frame must be accounted for, and taking the lab down must leave nothing behind.
func up(t testing.TB, line string, tools ...string) inspection {
	t.Helper()
	sandbox.Require(t, tools...)
	t.Cleanup(func() { downAll(t) })
	lab := decode[inspection](t, volur(t, "up --json "+line+hostPortFlag(line)))
	t.Cleanup(func() {
		if r := try(t, "stats --json"); r.status == 0 {
			checkFramesAccounted(t, decode[testbed.Stats](t, r.out))
		}
	})
	return lab
}

// hostPortFlag returns the flag for the host port that the tests are run with, unless a lab's own flags need AF_XDP.
func hostPortFlag(line string) string {
	if strings.Contains(line, "--host-ingress xdp") || strings.Contains(line, "--host-port") {
		return ""
	}
	return " --host-port " + *hostPort
}

// openLab opens the only lab that is up, through the Go API.
func openLab(t testing.TB) *testbed.Lab {
	t.Helper()
	lab, err := testbed.Open("")
	must(t, err)
	return lab
}

func inspectLab(t testing.TB) inspection { return decode[inspection](t, volur(t, "inspect --json")) }

func stats(t testing.TB) testbed.Stats { return decode[testbed.Stats](t, volur(t, "stats --json")) }

// checkBooks checks that every frame that came in has left, is in flight or was dropped, and that no buffer leaked.
func checkFramesAccounted(t testing.TB, s testbed.Stats) {
	t.Helper()
	accounted := s.FramesOut + s.InFlight
	for _, count := range s.Drops {
		accounted += count
	}
	if s.FramesIn != accounted || s.Buffers.Leaked != 0 {
		t.Errorf("some frames or buffers are not accounted for: %+v", s)
	}
}

// downAll takes every lab down, and checks that nothing is left.
func downAll(t testing.TB) {
	t.Helper()
	volur(t, "down --all")
	checkNothingLeft(t)
}

// checkNothingLeft checks that no lab has left a namespace, a file or a process.
func checkNothingLeft(t testing.TB) {
	t.Helper()
	namespaces, _ := filepath.Glob("/run/netns/*")
	files, _ := filepath.Glob("/run/volur*")
	if left := slices.Concat(namespaces, files, strays()); len(left) > 0 {
		t.Errorf("left behind: %q", left)
	}
}

// strays returns the command lines of the sandbox's live processes, except for its init and this test process.
func strays() (commands []string) {
	expected := []string{"/proc/1/cmdline", fmt.Sprintf("/proc/%d/cmdline", os.Getpid())}
	files, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	for _, file := range files {
		text, _ := os.ReadFile(file)
		if len(text) > 0 && !slices.Contains(expected, file) {
			commands = append(commands, string(text))
		}
	}
	return commands
}

// background runs a command on a host, until stop is called or the test ends.
func background(t testing.TB, host, line string) (stop func()) {
	cmd := command(t, binary, append([]string{"exec", host, "--"}, strings.Fields(line)...)...)
	must(t, cmd.Start())
	stop = func() { killAndReap(cmd) }
	t.Cleanup(stop)
	return stop
}

// A hostdReport is the output of `volur flows --json HOST`.
type hostdReport struct {
	Flows []testbed.Flow
	// Entries counts the entries in each of hostd's maps.
	Entries  map[string]int
	Counters map[string]int
	// Detached has the hosts that lack the host programs.
	Detached map[string]string
}

func reportOfH1(t testing.TB) hostdReport {
	t.Helper()
	return decode[hostdReport](t, volur(t, "flows --json h1"))
}

// lastFlow returns the newest connection of h1.
func lastFlow(t testing.TB) testbed.Flow {
	t.Helper()
	flows := reportOfH1(t).Flows
	return flows[len(flows)-1]
}

// awaitBackupPaths waits until the newest connection of h1 has backup paths, and returns it.
func awaitBackupPaths(t testing.TB) (flow testbed.Flow) {
	t.Helper()
	eventually(t, "backup paths are agreed", func() bool {
		flow = lastFlow(t)
		return flow.Spares > 0
	})
	return flow
}

// blackHoleOn adds a black hole to the link from a path's second switch to its third.
func blackHoleOn(t testing.TB, path fmt.Stringer) {
	switches := strings.Split(path.String(), ",")
	volur(t, "fault add link --one-way --blackhole", switches[1], switches[2])
}
