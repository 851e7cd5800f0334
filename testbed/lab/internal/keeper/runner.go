package keeper

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"time"

	"volur/internal/machine/cgroup"
	"volur/testbed/lab/internal/container"
	"volur/testbed/lab/internal/hostexec"
	"volur/testbed/lab/internal/hostfiles"
	"volur/testbed/lab/internal/process"
)

// outputDelay is how long the output of a command that has failed may take to arrive.
const outputDelay = 100 * time.Millisecond

// A runner runs one host's command or container.
type runner struct {
	host      hostfiles.Host
	group     cgroup.Group
	directory string
	// lifetime ends when the lab is being taken down.
	lifetime context.Context

	// mutex is held throughout start and kill, and guards the two fields below.
	mutex sync.Mutex
	// cancel is nil before the first start, and while the host is killed.
	cancel context.CancelFunc
	// done is closed once the latest start will make no more processes and save no more statuses.
	done chan struct{}
}

func newRunner(lifetime context.Context, h hostfiles.Host, directory string) *runner {
	return &runner{host: h, group: hostexec.GroupOf(h), directory: directory, lifetime: lifetime}
}

// start starts the command in the background, unless it was started since the last kill.
func (r *runner) start() error {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.cancel != nil {
		return nil
	}
	if err := r.host.SaveStatus(hostfiles.Status{State: hostfiles.Starting}); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(r.lifetime)
	r.cancel = cancel
	done := make(chan struct{})
	r.done = done
	go func() {
		defer close(done)
		r.run(ctx)
	}()
	return nil
}

// kill ends the command. One that is just starting may join the host's cgroup at any time, so kill keeps at it.
func (r *runner) kill() error {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.cancel == nil {
		return nil
	}
	r.cancel()
	for isDone := false; !isDone; {
		select {
		case <-r.done:
			isDone = true
		case <-time.After(time.Millisecond):
		}
		if err := r.group.Kill(); err != nil {
			return err
		}
	}
	r.cancel = nil
	return r.host.SaveStatus(hostfiles.Status{State: hostfiles.Killed})
}

// wait waits until the command has ended.
func (r *runner) wait() {
	r.mutex.Lock()
	done := r.done
	r.mutex.Unlock()
	<-done
}

// run runs the command to its end. A container then stays, with its files, so that programs can still be run there.
func (r *runner) run(ctx context.Context) {
	if hostexec.AwaitResume(ctx, r.group) != nil {
		return
	}
	status := hostfiles.Status{State: hostfiles.Idle}
	if !r.host.IsContainer() || len(container.Argv(r.host)) > 0 {
		status = r.runCommand(ctx)
	}
	if ctx.Err() != nil {
		return
	}

	if r.host.IsContainer() {
		r.save(hostfiles.Status{State: hostfiles.Starting})
		if err := container.StartIdle(r.host); err != nil {
			status.State = hostfiles.Ended
			status.ExitStatus = max(1, status.ExitStatus)
			status.NoContainer = true
			r.logError(err)
		}
		status.PID = container.PID(r.host)
	}
	r.save(status)
}

func (r *runner) runCommand(ctx context.Context) hostfiles.Status {
	const killedStatus = 128 + int(syscall.SIGKILL)
	oomKills := r.group.OOMKills()
	exitStatus, err := r.runWithOutput(ctx)
	if err != nil {
		r.logError(err)
		exitStatus = 1
	}
	isOutOfMemory := exitStatus == killedStatus && r.group.OOMKills() > oomKills
	return hostfiles.Status{State: hostfiles.Ended, ExitStatus: exitStatus, OutOfMemory: isOutOfMemory}
}

// runWithOutput runs the command, keeps its output, and returns its exit status.
// A command that succeeds counts as running for as long as its children hold its output open.
func (r *runner) runWithOutput(ctx context.Context) (exitStatus int, err error) {
	reader, writer, err := os.Pipe()
	if err != nil {
		return 0, err
	}
	outputCtx, endOutput := context.WithCancel(context.Background())
	go func() {
		defer endOutput()
		if err := errors.Join(r.host.AppendOutput(reader), reader.Close()); err != nil {
			slog.Warn("cannot keep a command's output", "host", r.host.Name, "error", err)
		}
	}()

	run := r.runPlain
	if r.host.IsContainer() {
		run = r.runContainer
	}
	state, err := run(ctx, writer)
	if err := errors.Join(err, writer.Close()); err != nil {
		return 0, err
	}

	if state.Success() {
		select {
		case <-outputCtx.Done():
		case <-ctx.Done():
		}
	}
	select {
	case <-outputCtx.Done():
	case <-time.After(outputDelay):
	}
	return process.ShellStatus(state), nil
}

func (r *runner) runPlain(ctx context.Context, output *os.File) (*os.ProcessState, error) {
	const firstExtraFD = 3
	reader, writer, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer reader.Close()

	words := hostexec.Options{StartedFD: firstExtraFD}.Before(r.host.Command.Argv())
	cmd := hostexec.Command(context.WithoutCancel(ctx), r.host.Lab, r.host.Name, words)
	cmd.Dir = r.directory
	cmd.ExtraFiles = []*os.File{writer}
	if err := errors.Join(startWithOutput(cmd, output), writer.Close()); err != nil {
		return nil, err
	}
	// A command that waits for a paused host is not yet in the cgroup, where a kill would find it.
	cancelStop := context.AfterFunc(ctx, func() { _ = cmd.Process.Signal(syscall.SIGTERM) })
	_, _ = io.Copy(io.Discard, reader)
	cancelStop()

	r.save(hostfiles.Status{State: hostfiles.Running})
	return cmd.Process.Wait()
}

func (r *runner) runContainer(_ context.Context, output *os.File) (*os.ProcessState, error) {
	cmd, err := container.Command(r.host)
	if err != nil {
		return nil, err
	}
	// Many images run a shell, which stays for as long as its input is open.
	input, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	// Such a shell ignores SIGTERM, as a container's first process may. A kill must not look like an end of input.
	cancelClose := context.AfterFunc(r.lifetime, func() { _ = input.Close() })
	defer cancelClose()
	if err := startWithOutput(cmd, output); err != nil {
		return nil, err
	}

	running, exited := context.WithCancel(context.Background())
	go func() {
		_ = cmd.Wait() // The exit status holds any failure.
		exited()
	}()
	if hostexec.Poll(running, func() (bool, error) { return container.PID(r.host) != 0, nil }) == nil {
		r.save(hostfiles.Status{State: hostfiles.Running, PID: container.PID(r.host)})
	}
	<-running.Done()
	return cmd.ProcessState, nil
}

func startWithOutput(cmd *exec.Cmd, output *os.File) error {
	cmd.Stdout = output
	cmd.Stderr = output
	// A signal that the command sends to its process group must not reach the keeper.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	return cmd.Start()
}

func (r *runner) save(status hostfiles.Status) {
	if err := r.host.SaveStatus(status); err != nil {
		slog.Warn("cannot save a command's status", "host", r.host.Name, "error", err)
	}
}

// logError adds an error to the host's output, which is where its user looks.
func (r *runner) logError(problem error) {
	if err := r.host.AppendOutput(strings.NewReader(fmt.Sprintln("volur:", problem))); err != nil {
		slog.Warn("cannot run a command", "host", r.host.Name, "error", problem)
	}
}
