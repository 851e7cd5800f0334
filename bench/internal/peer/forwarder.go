// Package peer starts the forwarders that a benchmark compares, Volur among them, between two interfaces.
package peer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/big"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"volur/dataplane/packet"
	"volur/internal/input"
	"volur/switchd/underlay"
	"volur/topo/graph"
)

// Site is where a forwarder runs.
type Site struct {
	// Chain is what it should be: hosts 0 and 1, with switches in a row between them.
	Chain *graph.Topology
	// In and Out are the interfaces towards those hosts.
	In, Out string
	// Namespace holds them. It is "" for the machine's own.
	Namespace string
	// Enter runs a function there.
	Enter func(func() error) error
	// CPUs are the forwarder's, one for each queue of the interfaces.
	CPUs     []int
	BusyPoll bool
	// Folder is for the forwarder's files.
	Folder string
	// Outer is set by a forwarder that is tunnelled. Frames to it need these headers, and frames from it have some as long.
	Outer *packet.Outer

	daemons []*daemon
}

type daemon struct {
	cmd    *exec.Cmd
	exited chan struct{}
}

// Forwarder is a system to measure.
type Forwarder struct {
	Name string
	// Tools are the programs that it needs.
	Tools []string
	// Chains says that it can be several hops, and Routes that hosts can use it as their gateway.
	Chains, Routes bool
	// OnNICs says that it changes nothing that outlives it, and so may run on the machine's interfaces.
	OnNICs bool
	// Elsewhere says that it does not run on the CPUs of the site, so their time tells nothing of it.
	Elsewhere bool
	// IsTunnelled says that its interfaces need UnderlayMTU.
	IsTunnelled bool
	Start       func(context.Context, *Site) error
}

// All lists the forwarders.
var All = []Forwarder{
	{Name: "volur", Chains: true, Routes: true, OnNICs: true, Start: startVolur},
	{Name: "volur-gre", Chains: true, IsTunnelled: true, Start: startTunnelled(underlay.GRE)},
	{Name: "volur-gre-udp", Chains: true, IsTunnelled: true, Start: startTunnelled(underlay.UDP)},
	{Name: "bare", OnNICs: true, Start: startBare},
	{Name: "ovs", Tools: []string{"ovs-vswitchd", "ovsdb-server", "ovsdb-tool", "ovs-vsctl", "ovs-ofctl"}, Start: startOVS},
	{Name: "testpmd", Tools: []string{"dpdk-testpmd"}, Start: testpmd{}.start},
	{Name: "testpmd-busy", Tools: []string{"dpdk-testpmd"}, Start: testpmd{busyPoll: true}.start},
	{Name: "linux", Chains: true, Routes: true, Elsewhere: true, Start: linux{}.start},
	{Name: "linux-rps", Chains: true, Routes: true, Start: linux{rps: true}.start},
	{Name: "linux-htb", Chains: true, Routes: true, Elsewhere: true, Start: linux{htb: true}.start},
	{Name: "linux-htb-rps", Chains: true, Routes: true, Start: linux{htb: true, rps: true}.start},
}

// Named finds a forwarder.
func Named(name string) (Forwarder, error) {
	var names []string
	for _, f := range All {
		names = append(names, f.Name)
		if f.Name == name {
			return f, nil
		}
	}
	return Forwarder{}, input.Unknown("system", name, names)
}

// ErrMissing is the cause when a peer is not installed.
var ErrMissing = errors.New("is not installed; `make bench` installs it")

// Need returns an error unless all these programs are there.
func Need(tools ...string) error {
	for _, tool := range tools {
		if _, err := exec.LookPath(tool); err != nil {
			return fmt.Errorf("%s %w", tool, ErrMissing)
		}
	}
	return nil
}

func (s *Site) logFile() string { return filepath.Join(s.Folder, "log") }

// spawn starts a process that runs until Stop, or until this one dies.
func (s *Site) spawn(cmd *exec.Cmd) error {
	log, err := os.OpenFile(s.logFile(), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Pdeathsig: syscall.SIGKILL}
	d := &daemon{cmd, make(chan struct{})}
	started := make(chan error)
	go func() {
		defer close(d.exited)
		_ = s.Enter(func() error { // holds the thread, whose death is the one that the signal follows
			err := cmd.Start()
			started <- err
			if err != nil {
				return nil //nolint:nilerr // it is reported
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

// Log returns the end of what the forwarder has said.
func (s *Site) Log() string {
	const kept = 1500
	text, _ := os.ReadFile(s.logFile()) // there may be none
	return string(bytes.TrimSpace(text[max(0, len(text)-kept):]))
}

// Stop ends the forwarder's processes.
func (s *Site) Stop() {
	for _, d := range s.daemons {
		if d.cmd.Process != nil {
			_ = d.cmd.Process.Signal(syscall.SIGTERM) // it may have died
			timer := time.AfterFunc(2*time.Second, func() { _ = d.cmd.Process.Kill() })
			<-d.exited
			timer.Stop()
		}
	}
}

// cpuMask writes CPUs as a hexadecimal mask.
func cpuMask(cpus []int) string {
	mask := new(big.Int)
	for _, cpu := range cpus {
		mask.SetBit(mask, cpu, 1)
	}
	return mask.Text(16)
}
