package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"volur/hostd/congestion"
	"volur/internal/input"
	"volur/topo/format"
)

// Up makes the lab. If that fails or ctx ends, it removes what it has made.
func (p *Plan) Up(ctx context.Context) (*Lab, error) {
	if p.spread != nil {
		return p.upSpread(ctx)
	}
	if IsSpread(p.name) {
		return nil, errExists(p.name)
	}
	return p.up(ctx, true)
}

// Up makes a lab from a preset or a file.
func Up(ctx context.Context, presetOrFile string, options Options) (*Lab, error) {
	t, err := format.Load(presetOrFile)
	if err != nil {
		return nil, err
	}
	plan, err := NewPlan(t, options)
	if err != nil {
		return nil, err
	}
	return plan.Up(ctx)
}

// UpWithoutSwitches makes the hosts and their veths, for a benchmark to put a forwarder of its choice on.
func (p *Plan) UpWithoutSwitches(ctx context.Context) (*Lab, error) { return p.up(ctx, false) }

func (p *Plan) up(ctx context.Context, withSwitches bool) (*Lab, error) {
	if err := p.checkMachine(); err != nil {
		return nil, err
	}
	lock, err := claim(p.name)
	if err != nil {
		return nil, err
	}
	defer lock.Close()
	r := &record{FormatVersion: recordVersion, Description: p.describe(), Spread: p.spread, folder: fileOf(p.name)}
	if p.part != whole {
		r.Part = p.spread.Logins[p.part].Name
		err = os.WriteFile(fileOf(p.name, idFile), []byte(p.spread.ID), 0o600)
	}
	r.Created = time.Now().UTC().Truncate(time.Second)
	if err == nil {
		err = p.build(ctx)
	}
	if err == nil && withSwitches {
		r.Daemons, err = p.startDaemons(ctx, r)
	}
	if err == nil && withSwitches {
		err = r.startSupervisor()
	}
	err = cmp.Or(err, r.save(), ctx.Err())
	if err != nil {
		if ctx.Err() != nil {
			err = fmt.Errorf("lab %s was interrupted and is rolled back: %w", p.name, ctx.Err())
		}
		return nil, errors.Join(err, remove(p.name))
	}
	r.showNames()
	return r.handle(), nil
}

func errExists(name string) error {
	return input.Errorf("lab %s exists already: remove it with `volur down --lab %[1]s`, or name this one with --lab", name)
}

// claim takes the name for a new lab. Until the file is closed, Down waits.
func claim(name string) (*os.File, error) {
	exists := errExists(name)
	if namespaces, err := namespacesOf(name); err != nil || len(namespaces) > 0 {
		return nil, errors.Join(err, exists)
	}
	err := os.MkdirAll(stateFolder, 0o700)
	if err == nil {
		err = os.Mkdir(fileOf(name), 0o700)
	}
	switch {
	case errors.Is(err, fs.ErrExist):
		return nil, exists
	case errors.Is(err, fs.ErrNotExist): // the last other lab has just taken the parent folder with it
		return claim(name)
	case err != nil:
		return nil, err
	}
	return lockFolder(name)
}

func lockFolder(name string) (*os.File, error) {
	folder, err := os.Open(fileOf(name))
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(folder.Fd()), unix.LOCK_EX); err != nil {
		return nil, errors.Join(fmt.Errorf("lock lab %s: %w", name, err), folder.Close())
	}
	return folder, nil
}

func (p *Plan) build(ctx context.Context) error {
	err := errors.Join(os.WriteFile(fileOf(p.name, topologyFile), format.YAML(p.config.Topology), 0o600), writeEtc(p.name, p.config.Topology))
	if err != nil {
		return err
	}
	defer func() {
		for _, provided := range p.provided {
			_ = provided.Close() // the hosts keep it
		}
	}()
	if err := p.provideCongestion(); err != nil {
		return err
	}
	return p.wireUp(ctx)
}

func (p *Plan) provideCongestion() error {
	if p.congestion == "" {
		return nil
	}
	p.mutex.Lock()
	defer p.mutex.Unlock()
	provided, err := congestion.Provide(p.congestion)
	if err == nil {
		p.provided = append(p.provided, provided)
	}
	return err
}
