package supervisor

import (
	"context"
	"fmt"
	"log/slog"
	"os/signal"
	"time"

	"volur/internal/machine/reexec"
	"volur/testbed/lab/internal/process"
	"volur/testbed/lab/internal/store"
)

// supervisorRole watches the daemons of the lab that its argument names. It is a constant and not the result of
// Register, which would be an initialisation cycle: the role calls Restart, and Restart starts the role.
const supervisorRole reexec.Role = "supervisor"

var _ = reexec.Register(string(supervisorRole), func(ctx context.Context, args []string) error {
	// Let signals end the process at once. It has nothing to clean up, and it may be waiting for the lab's lock,
	// which is held by whoever is taking the lab down.
	signal.Reset()
	return supervise(context.WithoutCancel(ctx), args[0])
})

// ensureSupervisor starts a lab's supervisor process, unless it is running or the lab is not supervised.
// The caller holds the lab's lock, and saves the record.
func ensureSupervisor(r *store.Record) error {
	if !r.Supervised || r.Supervisor.IsRunning() {
		return nil
	}
	log, err := openLog(r.Name, string(supervisorRole))
	if err != nil {
		return err
	}
	defer log.Close()

	cmd := detachedCommand(r.Name, log, supervisorRole, r.Name)
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("start the supervisor: %w", err)
	}
	r.Supervisor = process.Identify(cmd.Process.Pid)
	reapWhenDone(cmd)
	return nil
}

// supervise restarts daemons that die, for as long as the lab has a record. It backs off while they keep dying.
func supervise(ctx context.Context, lab string) error {
	const (
		minBackoff = 50 * time.Millisecond
		maxBackoff = 30 * time.Second
		// stableUptime is how long all daemons must run for the backoff to be reset.
		stableUptime = 10 * time.Second
	)
	for backoff := minBackoff; ; backoff = min(2*backoff, maxBackoff) {
		daemons, err := recordedDaemons(lab)
		if err != nil {
			return err
		}

		began := time.Now()
		process.WaitAny(daemons)
		if time.Since(began) > stableUptime {
			backoff = minBackoff
		}
		time.Sleep(backoff)

		started, err := Restart(ctx, lab, nil)
		if err != nil {
			slog.Warn("a daemon has not come back", "error", err)
		} else if len(started) > 0 {
			slog.Info("started again", "daemons", started)
		}
	}
}

// recordedDaemons reads the daemons' processes from the record. It takes the lock, and so waits for whoever is
// starting daemons to save the record.
func recordedDaemons(lab string) ([]process.Process, error) {
	lock, err := store.Lock(lab)
	if err != nil {
		return nil, err
	}
	defer lock.Close()
	r, err := store.LoadLocal(lab)
	if err != nil {
		return nil, fmt.Errorf("read the record of lab %s: %w", lab, err)
	}
	return r.Daemons, nil
}
