// Package e2e tests the built binary against Linux's TCP, iperf3, traceroute, ping and tcpdump.
// Nothing here asserts a speed; the benchmarks measure that.
package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"volur/internal/testkit/sandbox"
	"volur/testbed"
)

const tiny = "../examples/tiny.yaml"

var binary string

func TestMain(m *testing.M) {
	sandbox.Main(func() int {
		folder, err := os.MkdirTemp("", "volur-e2e")
		if err != nil {
			panic(err)
		}
		defer os.RemoveAll(folder)
		binary = filepath.Join(folder, "volur")
		output, err := exec.Command("go", "build", "-buildvcs=false", "-o", binary, "../cmd/volur").CombinedOutput()
		if err != nil || os.Chmod(folder, 0o755) != nil {
			fmt.Printf("cannot build volur: %v\n%s", err, output)
			return 1
		}
		return m.Run()
	})
}

type result struct {
	out, log string
	status   int
}

func finish(t testing.TB, cmd *exec.Cmd) result {
	t.Helper()
	var out, log bytes.Buffer
	cmd.Stdout = &out
	cmd.Stderr = &log
	cmd.WaitDelay = time.Second
	if err := cmd.Run(); cmd.ProcessState == nil {
		t.Fatal(err)
	}
	return result{out.String(), log.String(), cmd.ProcessState.ExitCode()}
}

// command is a program that is killed after two minutes, or when the test is over.
func command(t testing.TB, program string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	t.Cleanup(cancel)
	return exec.CommandContext(ctx, program, args...)
}

// try runs volur with the words of line, and then with more arguments as they are.
func try(t testing.TB, line string, more ...string) result {
	t.Helper()
	return finish(t, command(t, binary, append(strings.Fields(line), more...)...))
}

func volur(t testing.TB, line string, more ...string) string {
	t.Helper()
	r := try(t, line, more...)
	if r.status != 0 {
		t.Fatalf("volur %s %q: status %d\n%s%s", line, more, r.status, r.out, r.log)
	}
	return r.out
}

func decode[T any](t testing.TB, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %s", err, text)
	}
	return value
}

// inspection has the fields that programs are promised.
type inspection struct {
	State    string
	Hosts    []inspectedHost
	Switches []struct{ Name, Machine string }
	Links    []inspectedLink
	PIDs     []int
	Daemons  map[string]int
	Modes    map[string]int
}

type inspectedHost struct{ Name, IP, IP6, Netns, Interface, Machine string }

type inspectedLink struct {
	A, B string
	Up   bool
}

// up raises a lab. When the test ends, its books must balance and removing it must leave nothing.
func up(t testing.TB, line string, tools ...string) inspection {
	t.Helper()
	sandbox.Require(t, tools...)
	t.Cleanup(func() { downAll(t) })
	lab := decode[inspection](t, volur(t, "up --json "+line))
	t.Cleanup(func() {
		if r := try(t, "stats --json"); r.status == 0 {
			checkBooks(t, decode[testbed.Stats](t, r.out))
		}
	})
	return lab
}

func stats(t testing.TB) testbed.Stats { return decode[testbed.Stats](t, volur(t, "stats --json")) }

func checkBooks(t testing.TB, s testbed.Stats) {
	t.Helper()
	accounted := s.FramesOut + s.InFlight
	for _, count := range s.Drops {
		accounted += count
	}
	if s.FramesIn != accounted || s.Buffers.Leaked != 0 {
		t.Errorf("the books do not balance: %+v", s)
	}
}

func downAll(t testing.TB) {
	t.Helper()
	volur(t, "down --all")
	checkNothingLeft(t)
}

func checkNothingLeft(t testing.TB) {
	t.Helper()
	namespaces, _ := filepath.Glob("/run/netns/*")
	files, _ := filepath.Glob("/run/volur*")
	if left := append(append(namespaces, files...), strays()...); len(left) > 0 {
		t.Errorf("left behind: %q", left)
	}
}

// strays lists the sandbox's live processes, but for its init and the tests.
func strays() (commands []string) {
	files, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	for _, file := range files {
		if text, _ := os.ReadFile(file); len(text) > 0 && file != "/proc/1/cmdline" && file != fmt.Sprintf("/proc/%d/cmdline", os.Getpid()) {
			commands = append(commands, string(text))
		}
	}
	return commands
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("it never came true that %s", what)
		}
	}
}

func contains(t testing.TB, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in:\n%s", want, text)
		}
	}
}

func writeFile(t testing.TB, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func openLab(t testing.TB) *testbed.Lab {
	t.Helper()
	lab, err := testbed.Open("")
	if err != nil {
		t.Fatal(err)
	}
	return lab
}

type iperfEnd struct {
	Received struct {
		Bytes   int64
		Bitrate float64 `json:"bits_per_second"`
	} `json:"sum_received"`
	Sum struct {
		Packets int
		Lost    int `json:"lost_packets"`
	}
}

// iperf runs one test from src to dst.
func iperf(t testing.TB, src, dst, flags string) iperfEnd {
	t.Helper()
	server := command(t, binary, "exec", dst, "--", "iperf3", "--server", "--one-off")
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() { _, _ = server.Process.Kill(), server.Wait() }()
	eventually(t, "iperf3 listens", func() bool { return volur(t, "exec "+dst+" -- ss -Hltn sport 5201") != "" })
	return decode[struct{ End iperfEnd }](t, volur(t, fmt.Sprintf("exec %s -- iperf3 --json --client %s %s", src, dst, flags))).End
}
