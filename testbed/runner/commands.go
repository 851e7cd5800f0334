package runner

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"volur/testbed/workload"
)

// grace is how long a command that is asked to end has to print its last words.
const grace = time.Second

// runCommands reports whether each failed. One that is still running at the end is ended, and has not.
func (t *trial) runCommands(ctx context.Context) (failed []bool, _ error) {
	ctx, cancel := context.WithDeadline(ctx, t.start.Add(t.Duration+t.Drain))
	defer cancel()
	for _, command := range t.Commands {
		failed = append(failed, make([]bool, len(command.Hosts))...)
	}
	var group errgroup.Group
	next := failed
	for i, command := range t.Commands {
		for _, host := range command.Hosts {
			hasFailed := &next[0]
			next = next[1:]
			group.Go(func() (err error) {
				if workload.SleepUntil(ctx, t.start.Add(command.At)) {
					*hasFailed, err = t.runCommand(ctx, host, command.Args, fmt.Sprintf("command%d-%s.log", i+1, url.PathEscape(host)))
				}
				return err
			})
		}
	}
	return failed, group.Wait()
}

func (t *trial) runCommand(ctx context.Context, host string, args []string, logName string) (hasFailed bool, _ error) {
	log, err := os.Create(filepath.Join(t.folder, logName))
	if err != nil {
		return false, err
	}
	variables := []string{fmt.Sprint("VOLUR_SEED=", t.Seed)}
	if !t.lab.IsSpread() {
		variables = append(variables, "VOLUR_RUN_FOLDER="+t.folder)
	}
	cmd := t.lab.Command(ctx, host, "env", append(variables, args...)...)
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	cmd.Stdout = log
	cmd.Stderr = log
	cmd.WaitDelay = grace
	cmd.SysProcAttr.Setpgid = true
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) }
	hasFailed = cmd.Run() != nil && ctx.Err() == nil
	return hasFailed, log.Close()
}
