// Package sandbox runs a package's kernel tests in network, mount and PID namespaces of their own, with an empty /run.
// The tests cannot see the user's labs or reach any network, and nothing that they start outlives them.
package sandbox

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// The test binary runs three times, each started by the one before: outside the sandbox, as process 1 of the sandbox,
// and for the tests themselves. An environment variable tells the last two which they are.
const (
	stageVariable = "VOLUR_TEST_SANDBOX"
	initStage     = "init"
	testStage     = "inside"
)

// Main is for TestMain. It calls run inside the sandbox, and exits with its result.
// Without root there can be no sandbox, so it then calls run directly.
func Main(run func() int) {
	_ = os.Setenv("XDG_STATE_HOME", "/run/test-state") // This hides the user's labs on other machines.
	_ = os.Unsetenv("SUDO_UID")
	switch stage := os.Getenv(stageVariable); {
	case os.Geteuid() != 0 || stage == testStage:
		os.Exit(run())
	case stage == initStage:
		os.Exit(exitStatus(runInit()))
	}

	runtime.LockOSThread() // The kernel sends Pdeathsig when the thread that started the child ends.
	cmd := restartIn(initStage)
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:   unix.CLONE_NEWNET | unix.CLONE_NEWPID,
		Unshareflags: unix.CLONE_NEWNS,
		Pdeathsig:    unix.SIGKILL,
	}
	err := cmd.Run()
	if exit, ran := errors.AsType[*exec.ExitError](err); ran {
		os.Exit(exit.ExitCode())
	}
	os.Exit(exitStatus(0, err))
}

// exitStatus returns status, unless there is an error to report.
func exitStatus(status int, err error) int {
	if err != nil {
		fmt.Fprintln(os.Stderr, "cannot set up the test sandbox:", err)
		return 1
	}
	return status
}

// restartIn returns a command that runs the test binary again, in the given stage.
func restartIn(stage string) *exec.Cmd {
	self, _ := os.Executable() // If this fails, starting the command fails too.
	cmd := exec.Command(self, os.Args[1:]...)
	cmd.Env = append(os.Environ(), stageVariable+"="+stage)
	cmd.Stdout = os.Stdout
	cmd.Stderr = os.Stderr
	return cmd
}

// runInit is process 1 of the sandbox. It starts the tests, reaps their orphans, and returns the tests' exit status.
func runInit() (int, error) {
	tests := restartIn(testStage)
	err := errors.Join(
		unix.Mount("proc", "/proc", "proc", 0, ""),
		unix.Mount("tmpfs", "/run", "tmpfs", 0, "mode=755"),
		netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}}),
	)
	if err == nil {
		err = tests.Start()
	}
	for err == nil || errors.Is(err, unix.EINTR) {
		var status unix.WaitStatus
		var pid int
		pid, err = unix.Wait4(-1, &status, 0, nil)
		if pid == tests.Process.Pid {
			return status.ExitStatus(), nil
		}
	}
	return 0, err
}

// Require skips a test that is outside the sandbox or lacks one of the tools. In CI it fails the test instead.
// With -short it always skips, so that `make quick` is quick for root too.
func Require(t testing.TB, tools ...string) {
	t.Helper()
	if testing.Short() {
		t.Skip("needs the kernel: run `make test`")
	}
	if os.Getenv(stageVariable) != testStage {
		Lacks(t, "root: run `make test`")
	}
	RequireTools(t, tools...)
}

// RequireTools is Require for a test that needs neither root nor the sandbox.
func RequireTools(t testing.TB, tools ...string) {
	t.Helper()
	for _, tool := range tools {
		if _, err := exec.LookPath(tool); err != nil {
			Lacks(t, tool+": `make test` installs it")
		}
	}
}

// Lacks skips a test for want of something. In CI it fails the test instead.
func Lacks(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") != "" && !testing.Short() {
		t.Fatal("needs " + what)
	}
	t.Skip("needs " + what)
}
