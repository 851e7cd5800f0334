package fleet

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// recheckTimeout is how long a command waits for a machine that an earlier command has found unreachable. Otherwise
// every command would wait out ssh's whole timeout for as long as the machine is dead.
const recheckTimeout = 2 * time.Second

// outagePath returns the path of an empty folder that exists while the machine is known to be unreachable.
func (l *Login) outagePath() (string, error) {
	sockets, err := socketFolder()
	return filepath.Join(sockets, l.Tag+".unreachable"), err
}

// NoteOutage tells later commands that the machine is unreachable. If that fails, they merely wait longer.
func (l *Login) NoteOutage() {
	if path, err := l.outagePath(); err == nil {
		_ = os.Mkdir(path, 0o700)
	}
}

func (l *Login) forgetOutage() {
	if path, err := l.outagePath(); err == nil {
		_ = os.Remove(path)
	}
}

// Recheck returns an error if the machine has been noted as unreachable, and does not answer quickly now.
func (l *Login) Recheck() error {
	path, _ := l.outagePath() // Without the folder there is no note, and ssh reports the problem.
	if _, err := os.Lstat(path); err != nil {
		return nil //nolint:nilerr // No outage is noted.
	}

	// A slow login goes on after this returns, and leaves a shared connection that the next command finds.
	result := make(chan error, 1)
	go func() { result <- l.CheckReachable(context.Background()) }()
	select {
	case err := <-result:
		if !IsUnreachable(err) {
			l.forgetOutage()
		}
		return err
	case <-time.After(recheckTimeout):
		if l.isConnected() {
			l.forgetOutage() // Only its shell is slow.
			return nil
		}
		reason := fmt.Sprintf("it failed before, and has not answered in %v. If it is back, try again", recheckTimeout)
		return &unreachableError{machine: l.Name, reason: reason}
	}
}

// isConnected reports whether there is a shared SSH connection to the machine.
func (l *Login) isConnected() bool {
	sockets, _ := socketFolder() // Without the folder there is no connection.
	_, err := os.Lstat(filepath.Join(sockets, l.Tag))
	return err == nil
}
