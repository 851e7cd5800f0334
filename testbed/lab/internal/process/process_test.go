package process

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"testing"
	"time"
)

// startSleeper starts a process that lasts until the test ends, with more entries in its environment.
func startSleeper(t *testing.T, environment ...string) Process {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "sleep", "600")
	cmd.Env = append(os.Environ(), environment...)
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() })
	return Identify(cmd.Process.Pid)
}

func TestStopEndsAProcessOnce(t *testing.T) {
	sleeper := startSleeper(t)
	for _, want := range []bool{true, false} {
		wasRunning, err := Stop([]Process{sleeper, {}})
		if wasRunning != want || err != nil || sleeper.IsRunning() {
			t.Fatalf("got %v, %v, want %v", wasRunning, err, want)
		}
	}
}

func TestStopSparesAProcessThatReusedThePID(t *testing.T) {
	sleeper := startSleeper(t)
	predecessor := Process{PID: sleeper.PID, Started: "1"}
	if wasRunning, err := Stop([]Process{predecessor}); wasRunning || err != nil || !sleeper.IsRunning() {
		t.Errorf("got %v, %v", wasRunning, err)
	}
}

func TestWaitAnyReturnsWhenOneProcessExits(t *testing.T) {
	survivor := startSleeper(t)
	victim := startSleeper(t)
	time.AfterFunc(20*time.Millisecond, func() { _, _ = Stop([]Process{victim}) })

	WaitAny([]Process{survivor, victim})
	if victim.IsRunning() || !survivor.IsRunning() {
		t.Error("WaitAny did not return for the process that exited")
	}
}

func TestTheMarkerLeadsToALabsOwnProcesses(t *testing.T) {
	// No real lab can have a dot in its name, so no `volur down --all` on this machine touches these processes.
	lab := fmt.Sprint("test.", os.Getpid())
	own := startSleeper(t, Marker(lab))
	startSleeper(t, Marker(lab+"-more"))
	startSleeper(t)

	// The kernel shows a new program's environment a moment after Start has returned.
	deadline := time.Now().Add(10 * time.Second)
	for !slices.Contains(MarkedLabs(), lab) {
		if time.Now().After(deadline) {
			t.Fatal("the lab is not listed")
		}
	}
	if got := OfLab(lab, nil); !slices.Equal(got, []Process{own}) {
		t.Errorf("got %v, want only %v", got, own)
	}
}
