package runner

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"volur/testbed/workload"
)

// killDelay is how long a command has, after SIGTERM, to finish its output and exit.
const killDelay = time.Second

// runCommands runs each of the workload's commands on each of its hosts, and returns how many failed.
// A command that is still running at the end of the drain is stopped, and does not count as failed.
func (r *activeRun) runCommands(ctx context.Context) (failures int, _ error) {
	ctx, cancel := context.WithDeadline(ctx, r.start.Add(r.Duration+r.Drain))
	defer cancel()

	var failureCount atomic.Int64
	var group errgroup.Group
	for i, command := range r.Commands {
		for _, host := range command.Hosts {
			logName := fmt.Sprintf("command%d-%s.log", i+1, url.PathEscape(host))
			group.Go(func() error {
				if !workload.SleepUntil(ctx, r.start.Add(command.At)) {
					return nil
				}
				failed, err := r.runCommand(ctx, host, command.Args, logName)
				if failed {
					failureCount.Add(1)
				}
				return err
			})
		}
	}
	err := group.Wait()
	return int(failureCount.Load()), err
}

// runCommand runs one command on a host, and logs its output in the run's folder. The error is about the
// log, not the command.
func (r *activeRun) runCommand(ctx context.Context, host string, args []string, logName string) (failed bool, _ error) {
	log, err := os.Create(filepath.Join(r.folder, logName))
	if err != nil {
		return false, err
	}
	environment := []string{fmt.Sprint("VOLUR_SEED=", r.Seed)}
	if !r.lab.IsDistributed() { // other machines cannot see the folder
		environment = append(environment, "VOLUR_RUN_FOLDER="+r.folder)
	}

	cmd := r.lab.Command(ctx, host, "env", append(environment, args...)...)
	cmd.Stdout = log
	cmd.Stderr = log

	// The command gets a process group of its own, so that SIGTERM also reaches its children.
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	cmd.SysProcAttr.Setpgid = true
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) }
	cmd.WaitDelay = killDelay

	failed = cmd.Run() != nil && ctx.Err() == nil
	return failed, log.Close()
}
