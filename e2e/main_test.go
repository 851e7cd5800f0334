// Package e2e tests the built binary against Linux's TCP, iperf3, traceroute, ping and tcpdump.
// No test here asserts a speed. The benchmarks measure that.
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
	"syscall"
	"testing"
	"time"

	"volur/internal/testkit/sandbox"
)

// tiny is a topology in a line: host a, switches s1 and s2, and host b.
const tiny = "../examples/tiny.yaml"

// nobodyID is the user and group ID of a user without privileges.
const nobodyID = 65534

// binary is the path of the volur under test.
var binary string

// binaryVariable is the environment variable that names a volur to test, for a machine that cannot build one.
const binaryVariable = "VOLUR_TEST_BINARY"

func TestMain(m *testing.M) {
	sandbox.Main(func() int {
		binary = os.Getenv(binaryVariable)
		if binary != "" {
			return m.Run()
		}

		folder, err := os.MkdirTemp("", "volur-e2e")
		if err != nil {
			panic(err)
		}
		defer os.RemoveAll(folder)

		binary = filepath.Join(folder, "volur")
		output, err := exec.Command("go", "build", "-buildvcs=false", "-o", binary, "../cmd/volur").CombinedOutput()
		if err == nil {
			err = os.Chmod(folder, 0o755) // Some tests run the binary without root.
		}
		if err != nil {
			fmt.Printf("cannot build volur: %v\n%s", err, output)
			return 1
		}
		return m.Run()
	})
}

// A result is what a command printed, and how it ended.
type result struct {
	out    string // standard output
	log    string // standard error
	status int
}

// command prepares a command that is killed after two minutes, or when the test ends.
func command(t testing.TB, program string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	t.Cleanup(cancel)
	return exec.CommandContext(ctx, program, args...)
}

// finish runs a command to its end. It fails the test only if the command cannot be started.
func finish(t testing.TB, cmd *exec.Cmd) result {
	t.Helper()
	var out, log bytes.Buffer
	cmd.Stdout = &out
	cmd.Stderr = &log
	cmd.WaitDelay = time.Second
	if err := cmd.Run(); cmd.ProcessState == nil {
		t.Fatal(err)
	}
	return result{out: out.String(), log: log.String(), status: cmd.ProcessState.ExitCode()}
}

// killAndReap kills a command that was started, and waits for it.
func killAndReap(cmd *exec.Cmd) {
	_ = cmd.Process.Kill()
	_ = cmd.Wait()
}

// dropRoot makes a command run as a user without privileges.
func dropRoot(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobodyID, Gid: nobodyID}}
}

// try runs volur, which may fail. Its arguments are the words of line, and then each of more without splitting.
func try(t testing.TB, line string, more ...string) result {
	t.Helper()
	return finish(t, command(t, binary, append(strings.Fields(line), more...)...))
}

// volur is like try, but volur must succeed. It returns the standard output.
func volur(t testing.TB, line string, more ...string) string {
	t.Helper()
	r := try(t, line, more...)
	if r.status != 0 {
		t.Fatalf("volur %s %q: status %d\n%s%s", line, more, r.status, r.out, r.log)
	}
	return r.out
}

// checkFails runs volur, and expects it to exit with a status and to have a message in its standard error.
func checkFails(t testing.TB, status int, message, line string, more ...string) {
	t.Helper()
	if r := try(t, line, more...); r.status != status || !strings.Contains(r.log, message) {
		t.Errorf("volur %s %q: got %+v, want status %d and %q", line, more, r, status, message)
	}
}

// tryScript runs a shell script, which stops at its first failing command.
func tryScript(t testing.TB, text string) result {
	t.Helper()
	return finish(t, command(t, "sh", "-ec", text))
}

// script is like tryScript, but the script must succeed.
func script(t *testing.T, text string) {
	t.Helper()
	if r := tryScript(t, text); r.status != 0 {
		t.Fatalf("got %+v", r)
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// decode parses JSON.
func decode[T any](t testing.TB, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %s", err, text)
	}
	return value
}

// eventually waits up to 30 seconds for a condition, which what describes.
func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(30 * time.Second)
	for !holds() {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
		time.Sleep(20 * time.Millisecond)
	}
}

// contains expects text to have each of the wanted strings.
func contains(t testing.TB, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in:\n%s", want, text)
		}
	}
}

// writeFile writes a file in a new temporary folder, and returns its path.
func writeFile(t testing.TB, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// readFile returns the text of the file whose path has the given elements.
func readFile(t testing.TB, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	must(t, err)
	return string(text)
}
