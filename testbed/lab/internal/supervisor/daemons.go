// Package supervisor starts the daemons of a lab on this machine, and restarts them on request or when they die.
//
// Each daemon, and the supervisor process that watches them, is this program started again in another role.
// They all outlive the process that starts them.
package supervisor

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"volur/hostd"
	"volur/internal/machine/netns"
	"volur/internal/machine/reexec"
	"volur/service"
	"volur/service/keys"
	"volur/switchd"
	"volur/switchd/agent"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/plan"
	"volur/testbed/lab/internal/process"
	"volur/testbed/lab/internal/store"
)

const (
	// readyFD is a daemon's end of the pipe to which it writes one byte when it is ready.
	readyFD = 3

	startTimeout = time.Minute
)

var daemonRoles = map[string]reexec.Role{
	naming.Switchd: registerDaemon(naming.Switchd, switchd.LoadConfig, switchd.Run),
	naming.Hostd:   registerDaemon(naming.Hostd, hostd.LoadConfig, hostd.Run),
	naming.Agent:   registerDaemon(naming.Agent, agent.LoadConfig, agent.Run),
	naming.Service: registerDaemon(naming.Service, service.LoadConfig, runService),
}

func runService(ctx context.Context, config service.Config, ready func()) error {
	return service.Run(ctx, config, func(net.Addr) { ready() })
}

// registerDaemon registers the role of a daemon. The role's last argument is the path of the daemon's config.
func registerDaemon[Config any](
	name string,
	load func(path string) (Config, error),
	run func(ctx context.Context, config Config, ready func()) error,
) reexec.Role {
	return reexec.Register(name, func(ctx context.Context, args []string) error {
		config, err := load(args[len(args)-1])
		if err != nil {
			return err
		}
		return run(ctx, config, SignalReady)
	})
}

// SignalReady tells the caller of StartRole that this process is ready.
func SignalReady() {
	// If the parent has died, the write fails. Taking the lab down still finds this process by its marker.
	_, _ = unix.Write(readyFD, []byte{1})
	_ = unix.Close(readyFD)
}

// Keys holds the content of each daemon's key file, by the daemon's name.
type Keys map[string][]byte

// Start writes the daemons' keys and configs, starts the daemons, and starts the supervisor process.
// A part of a distributed lab uses the operator's partKeys. Any other lab makes keys of its own.
//
// Start notes the processes in the record, even if it fails. The caller holds the lab's lock, and saves the record.
func Start(ctx context.Context, p *plan.Plan, r *store.Record, partKeys Keys) (err error) {
	daemons := r.LocalDaemons()
	for _, daemon := range daemons {
		if err := writeKey(p, daemon, partKeys); err != nil {
			return err
		}
		if err := os.WriteFile(configFile(p.Name, daemon), p.DaemonConfig(daemon), 0o600); err != nil {
			return err
		}
	}

	r.Daemons, err = startDaemons(ctx, r, daemons)
	if err != nil {
		return err
	}
	return ensureSupervisor(r)
}

func configFile(lab, daemon string) string { return naming.File(lab, daemon+".yaml") }

func writeKey(p *plan.Plan, daemon string, partKeys Keys) error {
	folder := naming.File(p.Name, naming.KeysFolder)
	if !p.IsPart() {
		_, err := keys.Enrol(folder, daemon, plan.KeyRole(daemon), nil)
		return err
	}
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return err
	}
	return os.WriteFile(naming.File(p.Name, naming.KeyFile(daemon)), partKeys[daemon], 0o600)
}

// startDaemons starts daemons in parallel, because each waits by itself for the daemons that it needs.
// It returns their processes in the same order, with a zero Process for a daemon that did not start.
func startDaemons(ctx context.Context, r *store.Record, daemons []string) ([]process.Process, error) {
	namespace := plan.DaemonNamespace(r.Name, r.Distribution)
	started := make([]process.Process, len(daemons))
	group, ctx := errgroup.WithContext(ctx)
	for i, daemon := range daemons {
		group.Go(func() (err error) {
			config := configFile(r.Name, daemon)
			started[i], err = StartRole(ctx, r.Name, daemonRoles[daemon], namespace, "--config", config)
			return err
		})
	}
	return started, group.Wait()
}

// StartRole starts a daemon in a network namespace, or in the caller's for "", and waits until it is ready.
// It kills the daemon if ctx ends before that.
func StartRole(ctx context.Context, lab string, role reexec.Role, namespace string, args ...string) (
	process.Process, error,
) {
	daemon := string(role)
	log, err := openLog(lab, daemon)
	if err != nil {
		return process.Process{}, err
	}
	defer log.Close()
	readyReader, readyWriter, err := os.Pipe()
	if err != nil {
		return process.Process{}, err
	}
	defer readyReader.Close()

	cmd := detachedCommand(lab, log, role, args...)
	cmd.ExtraFiles = []*os.File{readyWriter} // The first extra file is readyFD.
	startErr := netns.DoOrHere(namespace, cmd.Start)
	if err := errors.Join(startErr, readyWriter.Close()); err != nil {
		return process.Process{}, fmt.Errorf("start %s: %w", daemon, err)
	}
	started := process.Identify(cmd.Process.Pid)

	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	cancelKill := context.AfterFunc(ctx, func() { _ = cmd.Process.Kill() })
	defer cancelKill()

	// The read fails if the daemon exits before it is ready.
	if _, err := io.ReadFull(readyReader, make([]byte, 1)); err != nil {
		exitErr := cmd.Wait()
		logged, _ := os.ReadFile(log.Name()) // Without the log, the exit status has to do.
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			return process.Process{}, timeoutError(daemon, string(logged))
		}
		return process.Process{}, fmt.Errorf("%s did not start (%w): %s", daemon, exitErr, lastError(string(logged)))
	}
	reapWhenDone(cmd)
	return started, nil
}

func timeoutError(daemon, log string) error {
	const maxQuotedBytes = 300
	endOfLog := log[max(0, len(log)-maxQuotedBytes):]
	return fmt.Errorf("%s was not ready in %v: check that the service can be reached at port %d. %s",
		daemon, startTimeout, service.DefaultPort, endOfLog)
}

// lastError returns the last error message in a daemon's log, or the whole log if it has none.
func lastError(log string) string {
	messages := strings.Split(log, "volur: ")
	return strings.TrimSpace(messages[len(messages)-1])
}

func openLog(lab, name string) (*os.File, error) {
	return os.OpenFile(naming.Log(lab, name), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
}

// detachedCommand returns a command that runs a role in a session of its own, marked as a process of the lab.
func detachedCommand(lab string, log *os.File, role reexec.Role, args ...string) *exec.Cmd {
	cmd := role.Command(context.Background(), args...)
	cmd.Env = append(cmd.Env, process.Marker(lab))
	cmd.Dir = "/"
	cmd.Stdout = log
	cmd.Stderr = log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	return cmd
}

// reapWhenDone keeps a started command from becoming a zombie if it exits before this process does.
func reapWhenDone(cmd *exec.Cmd) {
	go func() { _ = cmd.Wait() }()
}
