// Package compat guards Volur's two promises: programs that were written against a release keep working, and files
// that a release stored still open.
//
// Each test observes a build of Volur and states what it sees as facts, such as the type of a flag. The script
// scripts/record-release runs the tests on a release, and saves the facts under testdata/releases. From then on, every
// saved fact must hold for the checkout. The checkout may have more facts, so additions pass.
//
// When a test fails, change the code and not the recording. The files in testdata/inputs are what users wrote for a
// release, so add to them and never edit them.
package compat

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"volur/internal/testkit/sandbox"
)

const inputsFolder = "testdata/inputs"

var (
	recordInto = flag.String("record", "", "save the facts in this release's `folder`, in place of checking them")
	source     = flag.String("source", "../..", "the source `folder` of the Volur to observe")

	// binary is built from source.
	binary string
)

func TestMain(m *testing.M) {
	sandbox.Main(func() int {
		flag.Parse()
		_ = os.Unsetenv("VOLUR_LAB")

		folder, err := os.MkdirTemp("", "volur-compat")
		if err != nil {
			panic(err)
		}
		defer os.RemoveAll(folder)

		binary = filepath.Join(folder, "volur")
		build := exec.Command("go", "build", "-C", *source, "-buildvcs=false", "-o", binary, "./cmd/volur")
		if output, err := build.CombinedOutput(); err != nil {
			fmt.Printf("cannot build volur: %v\n%s", err, output)
			return 1
		}
		return m.Run()
	})
}

// An observation collects the facts of one test, to be saved for a release or compared with a release's.
type observation struct {
	*testing.T
	// storedFolder holds the files that the release wrote.
	storedFolder string
	// recorded has the release's facts. It is nil while they are being recorded.
	recorded map[string]string
	// facts maps a subject, such as "volur up --scale: type", to its value.
	facts map[string]string
}

func (o *observation) add(subject string, value any) { o.facts[subject] = fmt.Sprint(value) }

// needs reports whether a fact is worth finding out. It is not if the release lacked the subject.
func (o *observation) needs(subject string) bool {
	_, isRecorded := o.recorded[subject]
	return isRecorded || o.recorded == nil
}

// stored returns the path of a file that the release wrote.
func (o *observation) stored(name string) string { return filepath.Join(o.storedFolder, name) }

// guard runs observe once for each release, and compares the facts with those in the release's file of that name.
func guard(t *testing.T, name string, observe func(*observation)) {
	run := func(t *testing.T, release string, recorded map[string]string) map[string]string {
		o := &observation{
			T:            t,
			storedFolder: filepath.Join(release, "stored"),
			recorded:     recorded,
			facts:        map[string]string{},
		}
		observe(o)
		return o.facts
	}

	if *recordInto != "" {
		writeFacts(t, filepath.Join(*recordInto, name+".txt"), run(t, *recordInto, nil))
		return
	}

	files, _ := filepath.Glob("testdata/releases/*/" + name + ".txt")
	if len(files) == 0 {
		t.Fatalf("no release has %s.txt: run scripts/record-release", name)
	}
	for _, file := range files {
		release := filepath.Dir(file)
		t.Run(filepath.Base(release), func(t *testing.T) {
			recorded := readFacts(t, file)
			for _, broken := range brokenFacts(recorded, run(t, release, recorded)) {
				t.Error(broken)
			}
		})
	}
}

// brokenFacts describes each recorded fact that does not hold today.
func brokenFacts(recorded, today map[string]string) (broken []string) {
	for _, subject := range slices.Sorted(maps.Keys(recorded)) {
		want := recorded[subject]
		if got, exists := today[subject]; !exists {
			broken = append(broken, fmt.Sprintf("%s is gone (in the release: %s)", subject, want))
		} else if got != want {
			broken = append(broken, fmt.Sprintf("%s has changed to %s (in the release: %s)", subject, got, want))
		}
	}
	return broken
}

func TestOnlyRemovalsAndChangesBreakFacts(t *testing.T) {
	recorded := map[string]string{"kept": "1", "changed": "2", "removed": "3"}
	today := map[string]string{"kept": "1", "changed": "4", "added": "5"}

	want := []string{"changed has changed to 4 (in the release: 2)", "removed is gone (in the release: 3)"}
	if got := brokenFacts(recorded, today); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

// writeFacts writes a line for each fact, with a tab between its subject and its value.
func writeFacts(t *testing.T, path string, facts map[string]string) {
	var text bytes.Buffer
	for _, subject := range slices.Sorted(maps.Keys(facts)) {
		fmt.Fprintf(&text, "%s\t%s\n", subject, facts[subject])
	}
	must(t, os.WriteFile(path, text.Bytes(), 0o644))
}

func readFacts(t *testing.T, path string) map[string]string {
	facts := parseFacts(readFile(t, path))
	if len(facts) == 0 {
		t.Fatalf("%s has no facts", path)
	}
	return facts
}

func parseFacts(text string) map[string]string {
	facts := map[string]string{}
	for line := range strings.Lines(text) {
		subject, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), "\t")
		facts[subject] = value
	}
	return facts
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func readFile(t testing.TB, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	return string(text)
}

// eventually waits until a condition holds. Its deadline only keeps a broken test from hanging.
func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(time.Minute)
	for !holds() {
		if time.Now().After(deadline) {
			t.Fatalf("it never came true that %s", what)
		}
		time.Sleep(50 * time.Millisecond)
	}
}

// command returns a program that is killed after five minutes, or when the test is over.
func command(t testing.TB, program string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	t.Cleanup(cancel)

	cmd := exec.CommandContext(ctx, program, args...)
	cmd.WaitDelay = time.Second
	return cmd
}

// volurCommand returns a run of volur with the words of line. It runs among the inputs, so line can name them.
func volurCommand(t testing.TB, line string) *exec.Cmd {
	cmd := command(t, binary, strings.Fields(line)...)
	cmd.Dir = inputsFolder
	return cmd
}

// A result is what a program printed, and its exit code.
type result struct {
	stdout   string
	stderr   string
	exitCode int
}

func finish(t testing.TB, cmd *exec.Cmd) result {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd.Stdout = &stdout
	cmd.Stderr = &stderr
	if err := cmd.Run(); cmd.ProcessState == nil {
		t.Fatal(err)
	}
	return result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// output runs a program that must succeed, and returns its standard output.
func output(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	r := finish(t, cmd)
	if r.exitCode != 0 {
		t.Fatalf("%q exits with %d:\n%s%s", cmd.Args[1:], r.exitCode, r.stdout, r.stderr)
	}
	return r.stdout
}

// try runs volur, which may fail.
func try(t testing.TB, line string) result {
	t.Helper()
	return finish(t, volurCommand(t, line))
}

// volur runs volur, which must succeed, and returns its standard output.
func volur(t testing.TB, line string) string {
	t.Helper()
	return output(t, volurCommand(t, line))
}

// start runs a program in the background until the test is over. If the test fails, it logs the program's errors.
func start(t testing.TB, cmd *exec.Cmd) {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	must(t, cmd.Start())

	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
		if t.Failed() && stderr.Len() > 0 {
			t.Logf("%q said:\n%s", cmd.Args, &stderr)
		}
	})
}
