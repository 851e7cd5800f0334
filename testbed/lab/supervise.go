package lab

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"volur/internal/machine/reexec"
)

var supervisorRole reexec.Role

// The supervisor starts daemons, and what starts daemons starts it, so it cannot be set where it is declared.
func init() {
	supervisorRole = reexec.Register("supervisor", func(ctx context.Context, args []string) error {
		signal.Reset() // it has nothing to clear up, and may be waiting for the lock that Down holds
		return supervise(context.WithoutCancel(ctx), args[0])
	})
}

// startSupervisor does nothing if the lab has one or wants none. The caller holds the lock, and saves the record.
func (r *record) startSupervisor() error {
	if fd, lives := r.Supervisor.open(); lives {
		return unix.Close(fd)
	} else if !r.Supervised {
		return nil
	}
	log, err := os.OpenFile(fileOf(r.Name, "supervisor.log"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := supervisorRole.Command(context.Background(), r.Name)
	cmd.Env = append(cmd.Env, marker(r.Name))
	cmd.Dir = "/"
	cmd.Stdout = log
	cmd.Stderr = log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("start the supervisor: %w", err)
	}
	r.Supervisor = identify(cmd.Process.Pid)
	go func() { _ = cmd.Wait() }() // so that it leaves no zombie if we outlive it
	return nil
}

// supervise starts daemons that have died, for as long as the lab has a record. It waits longer for one that keeps dying.
func supervise(ctx context.Context, name string) error {
	const shortestPause, longestPause, steadyAfter = 50 * time.Millisecond, 30 * time.Second, 10 * time.Second
	for pause := shortestPause; ; pause = min(2*pause, longestPause) {
		lock, err := lockFolder(name)
		if err != nil {
			return err
		}
		l, err := OpenPart(name)
		err = errors.Join(err, lock.Close())
		if err != nil {
			return err
		}
		began := time.Now()
		awaitADeath(l.record.Daemons)
		if time.Since(began) > steadyAfter {
			pause = shortestPause
		}
		time.Sleep(pause)
		if started, err := restartHere(ctx, l, nil); err != nil {
			slog.Warn("a daemon has not come back", "error", err)
		} else if len(started) > 0 {
			slog.Info("started again", "daemons", started)
		}
	}
}

func awaitADeath(daemons []process) {
	var polled []unix.PollFd
	for _, daemon := range daemons {
		fd, lives := daemon.open()
		if !lives {
			return
		}
		defer unix.Close(fd)
		polled = append(polled, unix.PollFd{Fd: int32(fd), Events: unix.POLLIN})
	}
	for err := error(unix.EINTR); errors.Is(err, unix.EINTR); {
		_, err = unix.Poll(polled, -1)
	}
}
