package remote

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"volur/testbed/fleet"
	"volur/testbed/lab/internal/store"
)

// Down removes a distributed lab from its machines, and then removes its record. If a machine fails, the record
// stays, and a later Down goes on with the machines that are left.
func Down(lab string) error {
	r, err := store.LoadDistributed(lab)
	if errors.Is(err, fs.ErrNotExist) {
		// Nothing is made on any machine before the record is saved.
		return store.RemoveDistributed(lab)
	}
	if err != nil {
		return fmt.Errorf("lab %s is distributed, and its record cannot be read (%w): "+
			"run `volur down` on each of its machines, and here with --forget", lab, err)
	}
	return takeDown(r)
}

func takeDown(r *store.Record) error {
	logins := r.Distribution.Logins
	errs := fleet.InParallel(logins, func(_ int, login *fleet.Login) error {
		if slices.Contains(r.Cleared, login.Name) {
			return nil
		}
		defer login.Disconnect()
		return login.Uninstall(context.Background(), partRole, verbDown, r.Name, r.Distribution.ID)
	})
	err := errors.Join(errs...)
	if err == nil {
		return store.RemoveDistributed(r.Name)
	}

	r.Cleared = nil
	for machine, login := range logins {
		if errs[machine] == nil {
			r.Cleared = append(r.Cleared, login.Name)
		}
	}
	err = fmt.Errorf("%w\nLab %s is removed from the other machines. "+
		"Run `volur down --lab %[2]s` again later, or add --forget if what is left is gone for good", err, r.Name)
	return errors.Join(err, r.Save())
}
