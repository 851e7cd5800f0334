package peer

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"golang.org/x/sys/unix"

	"volur/internal/machine"
)

func TestOnlyForwardingThreadsAreFound(t *testing.T) {
	tasks := fstest.MapFS{
		"10/comm": {Data: []byte("ovs-vswitchd\n")},
		"11/comm": {Data: []byte("revalidator3\n")},
		"12/comm": {Data: []byte("pmd-c01/id:8\n")},
		"13/comm": {Data: []byte("pmd-c02/id:9\n")},
		"20/comm": {Data: []byte("dpdk-testpmd\n")},
		"21/comm": {Data: []byte("eal-intr-thread\n")},
		"22/comm": {Data: []byte("lcore-worker-1\n")},
		"23/comm": {Data: []byte("rte-worker-1\n")},
		"24/comm": {Data: []byte("dpdk-worker1\n")},
		"30/stat": {}, // This thread has ended.
	}
	for names, want := range map[*regexp.Regexp][]int{ovsThreads: {12, 13}, testpmdThreads: {22, 23, 24}} {
		if got, err := findThreads(tasks, names); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: got %v, %v; want %v", names, got, err, want)
		}
	}
	if got, err := findThreads(tasks, regexp.MustCompile("^other")); err == nil {
		t.Errorf("got %v and no error for a program without such threads", got)
	}
}

func TestAPeerGetsThePriorityOfVolursWorkers(t *testing.T) {
	want, err := workerPriority()
	if err != nil {
		t.Skip("cannot raise a thread's priority:", err)
	}

	site := &Site{Folder: t.TempDir(), Enter: func(f func() error) error {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		return f()
	}}
	defer site.Stop()
	cmd := exec.Command("sleep", "60")
	if err := site.spawnForwarder(cmd, regexp.MustCompile("")); err != nil {
		t.Fatal(err)
	}
	if err := site.RaisePriority(); err != nil {
		t.Fatal(err)
	}

	if got, err := unix.Getpriority(unix.PRIO_PROCESS, cmd.Process.Pid); err != nil || got != want {
		t.Errorf("the priority is %d, %v; want %d", got, err, want)
	}
	group, _ := os.ReadFile(fmt.Sprintf("/proc/%d/autogroup", cmd.Process.Pid))
	if len(group) > 0 && !strings.Contains(string(group), fmt.Sprint("nice ", forwardingNice)) {
		t.Errorf("the autogroup is %q", group)
	}
}

// workerPriority returns what getpriority says of a thread after machine.RaisePriority.
func workerPriority() (priority int, err error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread() // It is never unlocked, so the thread ends with the goroutine.
		err = machine.RaisePriority()
		if err == nil {
			priority, err = unix.Getpriority(unix.PRIO_PROCESS, 0)
		}
	}()
	<-done
	return priority, err
}
