package peer

import (
	"bytes"
	"context"
	"fmt"
	"math/big"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"time"

	"volur/dataplane/packet"
	"volur/switchd"
	"volur/topo/graph"
)

// Site is the place where a forwarder runs: its interfaces, its CPUs and its processes.
type Site struct {
	// Chain is the topology for the forwarder to implement: hosts 0 and 1, with switches in a row between them.
	Chain *graph.Topology
	// In is the interface towards host 0, and Out the interface towards host 1.
	In, Out string
	// Wires has both ends of the veths between switches, for a forwarder that needs them.
	Wires []switchd.Port
	// Namespace is the network namespace of all these interfaces, or "" for the machine's own.
	Namespace string
	// Enter runs a function in that namespace.
	Enter func(func() error) error
	// CPUs are the forwarder's CPUs, one for each queue of the interfaces.
	CPUs []int
	// BusyPoll makes Volur's workers spin instead of sleeping.
	BusyPoll bool
	// Folder is for the forwarder's files.
	Folder string
	// Outer is set by a tunnelled forwarder. Frames to the forwarder need these outer headers, and frames from it
	// have outer headers of the same length.
	Outer *packet.Outer

	daemons []*daemon
}

// A daemon is one of a forwarder's processes.
type daemon struct {
	cmd    *exec.Cmd
	exited chan struct{}
	// forwardingThreads matches the names of the threads for RaisePriority to raise. It is nil if there are none.
	forwardingThreads *regexp.Regexp
}

// command splits a command line at spaces, and returns a command that keeps its files in the site's folder.
func (s *Site) command(ctx context.Context, line string) *exec.Cmd {
	words := strings.Fields(line)
	cmd := exec.CommandContext(context.WithoutCancel(ctx), words[0], words[1:]...)
	cmd.Dir = s.Folder
	// Without libxdp's dispatcher an XDP program is attached directly, which is faster and pins nothing.
	cmd.Env = append(os.Environ(), "LIBXDP_SKIP_DISPATCHER=1")
	for _, variable := range []string{"OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR", "RUNTIME_DIRECTORY"} {
		cmd.Env = append(cmd.Env, variable+"="+s.Folder)
	}
	return cmd
}

func (s *Site) logFile() string { return filepath.Join(s.Folder, "log") }

// spawn starts a process in a session of its own. It runs until Stop, or until the calling process dies.
func (s *Site) spawn(cmd *exec.Cmd) error { return s.spawnForwarder(cmd, nil) }

// spawnForwarder is spawn for a program whose forwarding threads, given by their names, need RaisePriority.
func (s *Site) spawnForwarder(cmd *exec.Cmd, forwardingThreads *regexp.Regexp) error {
	log, err := os.OpenFile(s.logFile(), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Pdeathsig: syscall.SIGKILL}

	d := &daemon{cmd: cmd, exited: make(chan struct{}), forwardingThreads: forwardingThreads}
	started := make(chan error)
	go func() {
		defer close(d.exited)
		// Pdeathsig fires when the thread that started the process ends, so Enter holds that thread until Wait returns.
		_ = s.Enter(func() error {
			err := cmd.Start()
			started <- err
			if err != nil {
				return nil //nolint:nilerr // The channel has carried the error.
			}
			return cmd.Wait()
		})
		close(started)
	}()
	s.daemons = append(s.daemons, d)
	return <-started
}

// run runs a short command to its end.
func (s *Site) run(cmd *exec.Cmd) error {
	return s.Enter(func() error {
		if output, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("%v: %w: %s", cmd.Args, err, bytes.TrimSpace(output))
		}
		return nil
	})
}

// Log returns the end of the forwarder's output.
func (s *Site) Log() string {
	const maxBytes = 1500
	text, _ := os.ReadFile(s.logFile()) // There may be no log.
	return string(bytes.TrimSpace(text[max(0, len(text)-maxBytes):]))
}

// Stop ends the forwarder's processes.
func (s *Site) Stop() {
	for _, d := range s.daemons {
		if d.cmd.Process != nil {
			_ = d.cmd.Process.Signal(syscall.SIGTERM) // It may have ended already.
			timer := time.AfterFunc(2*time.Second, func() { _ = d.cmd.Process.Kill() })
			<-d.exited
			timer.Stop()
		}
	}
}

// cpuMask returns a set of CPUs as a hexadecimal mask.
func cpuMask(cpus []int) string {
	mask := new(big.Int)
	for _, cpu := range cpus {
		mask.SetBit(mask, cpu, 1)
	}
	return mask.Text(16)
}
