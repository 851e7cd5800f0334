// Package local brings up and takes down a lab on this machine, or this machine's part of a distributed lab.
package local

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"

	"volur/switchd/hostfault"
	"volur/testbed/lab/internal/hostexec"
	"volur/testbed/lab/internal/hostfiles"
	"volur/testbed/lab/internal/keeper"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/network"
	"volur/testbed/lab/internal/plan"
	"volur/testbed/lab/internal/routers"
	"volur/testbed/lab/internal/store"
	"volur/testbed/lab/internal/supervisor"
)

// Up makes what a plan describes, and starts its daemons. If that fails or ctx ends, it removes what it has made.
// partKeys is nil unless the plan is for a part of a distributed lab.
func Up(ctx context.Context, p *plan.Plan, partKeys supervisor.Keys) (*store.Record, error) {
	return up(ctx, p, func(r *store.Record) error { return supervisor.Start(ctx, p, r, partKeys) })
}

// UpWithoutDaemons is like Up, but makes only the namespaces and interfaces.
func UpWithoutDaemons(ctx context.Context, p *plan.Plan) (*store.Record, error) {
	return up(ctx, p, func(*store.Record) error { return nil })
}

func up(ctx context.Context, p *plan.Plan, startDaemons func(*store.Record) error) (*store.Record, error) {
	if err := checkMachine(p); err != nil {
		return nil, err
	}
	// A lab whose folder was deleted may still have its namespaces.
	if namespaces, err := network.Namespaces(p.Name); err != nil || len(namespaces) > 0 {
		return nil, errors.Join(err, store.NameTakenError(p.Name))
	}
	hosts, err := keeper.Resolve(ctx, p)
	if ctx.Err() != nil {
		return nil, InterruptedError(p.Name, ctx.Err())
	}
	if err != nil {
		return nil, err
	}
	lock, err := store.CreateLocal(p.Name)
	if err != nil {
		return nil, err
	}
	defer lock.Close()

	r := store.NewLocal(p)
	err = build(ctx, p, r, hosts)
	if err == nil {
		err = startDaemons(r)
	}
	// The record is saved even after a failure, because it tells the rollback which daemons to wait for.
	saveErr := r.Save()
	if ctx.Err() != nil {
		err = InterruptedError(p.Name, ctx.Err())
	}
	if err := cmp.Or(err, saveErr); err != nil {
		return nil, errors.Join(err, remove(p.Name))
	}

	r.PublishNodeNames()
	return r, nil
}

// InterruptedError returns the error for a lab that was rolled back because its context ended.
func InterruptedError(lab string, cause error) error {
	return fmt.Errorf("lab %s was interrupted and is rolled back: %w", lab, cause)
}

// build writes the lab's files, and makes its namespaces and interfaces, and what its hosts need.
func build(ctx context.Context, p *plan.Plan, r *store.Record, hosts []hostfiles.Host) error {
	if p.IsPart() {
		if err := os.WriteFile(r.Path(naming.IDFile), []byte(p.Distribution.ID), 0o600); err != nil {
			return err
		}
	}
	if err := r.SaveTopology(p.Topology()); err != nil {
		return err
	}
	if err := hostexec.WriteEtc(p.Name, p.Topology()); err != nil {
		return err
	}
	if err := routers.MakeFolders(p.Name, p.Topology()); err != nil {
		return err
	}
	// A lab of this name may have lost its /run without being taken down, and have left a frozen or limited cgroup.
	if err := hostfault.LabGroup(p.Name).Remove(); err != nil {
		return err
	}
	if err := network.Build(ctx, p); err != nil {
		return err
	}
	return keeper.Prepare(hosts)
}
