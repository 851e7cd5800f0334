// Package sandbox runs a package's kernel tests in network, mount and PID namespaces of their own,
// with an empty /run. They cannot see the user's labs or reach any network, and nothing outlives them.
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

const stageVariable = "VOLUR_TEST_SANDBOX"

// Main is for TestMain: it calls run inside the sandbox, or where it is if that needs a root it lacks.
func Main(run func() int) {
	_ = os.Setenv("XDG_STATE_HOME", "/run/test-state") // hides the user's labs on other machines
	_ = os.Unsetenv("SUDO_UID")
	switch stage := os.Getenv(stageVariable); {
	case os.Geteuid() != 0 || stage == "inside":
		os.Exit(run())
	case stage == "init":
		os.Exit(exitStatus(initialise()))
	}
	runtime.LockOSThread() // the death signal follows the thread
	cmd := again("init")
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNET | unix.CLONE_NEWPID, Unshareflags: unix.CLONE_NEWNS, Pdeathsig: unix.SIGKILL}
	err := cmd.Run()
	if exit, ran := errors.AsType[*exec.ExitError](err); ran {
		os.Exit(exit.ExitCode())
	}
	os.Exit(exitStatus(0, err))
}

func exitStatus(status int, err error) int {
	if err != nil {
		fmt.Fprintln(os.Stderr, "cannot set up the test sandbox:", err)
		return 1
	}
	return status
}

func again(stage string) *exec.Cmd {
	self, _ := os.Executable() // Start reports it
	cmd := exec.Command(self, os.Args[1:]...)
	cmd.Env = append(os.Environ(), stageVariable+"="+stage)
	cmd.Stdout = os.Stdout
	cmd.Stderr = os.Stderr
	return cmd
}

// initialise is process 1: it starts the tests and reaps their orphans.
func initialise() (int, error) {
	tests := again("inside")
	err := errors.Join(
		unix.Mount("proc", "/proc", "proc", 0, ""), unix.Mount("tmpfs", "/run", "tmpfs", 0, "mode=755"),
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

// Require skips a test that is outside the sandbox or lacks a tool. In CI that is a failure.
func Require(t testing.TB, tools ...string) {
	t.Helper()
	give := t.Skipf
	if os.Getenv("CI") != "" {
		give = t.Fatalf
	}
	if os.Getenv(stageVariable) != "inside" {
		give("needs root: run `make test`")
	}
	for _, tool := range tools {
		if _, err := exec.LookPath(tool); err != nil {
			give("needs %s: `make test` installs it", tool)
		}
	}
}
