package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"volur/internal/input"
	"volur/service/keys"
	"volur/switchd/control"
	"volur/switchd/underlay"
	"volur/testbed/fleet"
	"volur/topo/format"
)

// SpreadSteps is how many times Up calls Plan.Step for a lab on several machines.
const SpreadSteps = 6

// A raising is a spread lab on its way up. raisePart is the other side of its talks.
type raising struct {
	*Plan
	record   *record
	programs []string // by machine
	talks    []*fleet.Talk
	// cutOff ends the talks. A part that is on its way up then rolls back by itself.
	cutOff context.CancelFunc
}

func (p *Plan) upSpread(ctx context.Context) (*Lab, error) {
	folder := spreadFolder(p.name)
	if _, err := os.Stat(folder); !errors.Is(err, fs.ErrNotExist) {
		return nil, cmp.Or(err, errExists(p.name))
	}
	p.spread.drawIdentity(p.name)
	r := &raising{Plan: p, programs: make([]string, len(p.spread.Logins)), talks: make([]*fleet.Talk, len(p.spread.Logins))}
	talking, cutOff := context.WithCancel(ctx)
	defer cutOff()
	r.cutOff = cutOff
	r.announce("Logging in")
	err := errors.Join(fleet.Each(p.spread.Logins, func(machine int, _ *fleet.Login) error { return r.meet(ctx, machine) })...)
	if err == nil {
		err = fleet.MakePrivateFolder(folder)
	}
	if err != nil {
		p.spread.hangUp()
		return nil, err
	}
	r.record = &record{FormatVersion: recordVersion, Spread: p.spread, folder: folder}
	for _, step := range []func(context.Context) error{r.save, r.install, r.check, r.fitMTU, r.save, r.start, r.awaitTunnels} {
		if err == nil {
			err = step(talking)
		}
	}
	err = cmp.Or(err, r.endTalks(err))
	if err == nil {
		return r.record.handle(), nil
	} else if ctx.Err() != nil {
		err = fmt.Errorf("lab %s was interrupted and is rolled back: %w", p.name, ctx.Err())
	}
	return nil, errors.Join(err, r.record.downSpread())
}

func (r *raising) announce(step string) {
	if r.Step != nil {
		r.Step(step)
	}
}

func (r *raising) save(context.Context) error {
	r.record.Description = r.describe()
	r.record.Created = time.Now().UTC().Truncate(time.Second)
	topology := filepath.Join(r.record.folder, topologyFile)
	return cmp.Or(os.WriteFile(topology, format.YAML(r.config.Topology), 0o600), fleet.GiveToOperator(topology), r.record.save())
}

// onEach does something on all machines at once. A failure cuts the others off, as they may be waiting for that one.
func (r *raising) onEach(do func(machine int, login *fleet.Login) error) error {
	errs := fleet.Each(r.spread.Logins, func(machine int, login *fleet.Login) error {
		err := do(machine, login)
		if err != nil {
			r.cutOff()
		}
		return err
	})
	if causes := slices.DeleteFunc(slices.Clone(errs), func(err error) bool { return err == nil || errors.Is(err, context.Canceled) }); len(causes) > 0 {
		return errors.Join(causes...)
	}
	return cmp.Or(errs...)
}

func (r *raising) endTalks(failure error) (err error) {
	if failure != nil {
		r.cutOff()
	}
	for _, talk := range r.talks {
		if talk != nil {
			err = cmp.Or(err, talk.Close())
		}
	}
	return err
}

func (r *raising) meet(ctx context.Context, machine int) error {
	login := r.spread.Logins[machine]
	arch, reachedAt, err := login.Connect(ctx)
	if err != nil {
		return err
	}
	if !login.Address.IsValid() && login.MAC == "" {
		login.Address, err = underlay.ParseAddress(reachedAt.String())
		if err != nil {
			return input.Errorf("machine %s is reached at %v, which cannot carry tunnels: add \"address:\" with one that the others reach", login.Name, reachedAt)
		}
	}
	r.programs[machine] = "/proc/self/exe"
	if arch == runtime.GOARCH {
		return nil
	}
	own, _ := os.Executable() // without it, the other is not found
	r.programs[machine] = filepath.Join(filepath.Dir(own), "volur-linux-"+arch)
	if _, err := os.Stat(r.programs[machine]); err != nil {
		return input.Errorf("machine %s is %s, and this program is %s: run `make build-all`, or put that build at %s", login.Name, arch, runtime.GOARCH, r.programs[machine])
	}
	return nil
}

func (r *raising) install(ctx context.Context) (err error) {
	r.announce("Copying volur")
	packed := map[string][]byte{}
	for _, program := range slices.Compact(slices.Sorted(slices.Values(r.programs))) {
		packed[program], err = fleet.Compress(program)
		if err != nil {
			return err
		}
	}
	return r.onEach(func(machine int, login *fleet.Login) error { return login.Install(ctx, packed[r.programs[machine]]) })
}

func (r *raising) check(ctx context.Context) error {
	r.announce("Checking the machines")
	err := r.onEach(func(machine int, login *fleet.Login) (err error) {
		r.talks[machine], err = login.Start(ctx, partRole, "up", r.name)
		if err != nil {
			return err
		}
		return r.talks[machine].Ask(login.Machine, &login.Address)
	})
	for i, login := range r.spread.Logins {
		if j := slices.IndexFunc(r.spread.Logins[:i], func(other *fleet.Login) bool { return other.Address == login.Address }); j >= 0 && err == nil {
			return input.Errorf("machines %s and %s both have the address %v: list each machine once", r.spread.Logins[j].Name, login.Name, login.Address)
		}
	}
	return err
}

func (r *raising) start(context.Context) error {
	r.announce("Starting")
	order := partOrder{Topology: format.YAML(r.config.Topology), Options: r.options, Spread: r.spread}
	order.Options.Name, order.Options.Machines = r.name, ""
	authority := filepath.Join(r.record.folder, keysFolder)
	orders := slices.Repeat([]partOrder{order}, len(r.spread.Logins))
	for machine, login := range r.spread.Logins {
		orders[machine].Part, orders[machine].Keys = machine, map[string][]byte{}
		for _, daemon := range r.record.daemonsOn(login.Name) {
			path, err := keys.Enrol(authority, fmt.Sprint(daemon, "-", machine), roles[daemon], nil)
			if err == nil {
				orders[machine].Keys[daemon], err = os.ReadFile(path)
			}
			if err != nil {
				return err
			}
		}
	}
	// No one is enrolled later, so the authority is not kept.
	return cmp.Or(os.RemoveAll(authority), r.onEach(func(machine int, login *fleet.Login) error {
		var warnings []string
		err := r.talks[machine].Ask(orders[machine], &warnings)
		for _, warning := range warnings {
			r.warn(fmt.Sprintf("machine %s: %s", login.Name, warning))
		}
		return err
	}))
}

// awaitTunnels returns once every switchd hears its neighbours, and all have converged.
func (r *raising) awaitTunnels(ctx context.Context) error {
	const patience = 30 * time.Second
	r.announce("Waiting for the tunnels")
	l, deadline := r.record.handle(), time.Now().Add(patience)
	err := r.onEach(func(machine int, login *fleet.Login) error {
		for ; ; time.Sleep(50 * time.Millisecond) {
			status, err := l.parts[machine].switchd.Status(ctx)
			unheard := slices.IndexFunc(status.Peers, func(p control.Peer) bool { return p.Links > 0 && p.State != control.PeerUp })
			if err != nil || unheard < 0 {
				return err
			} else if time.Now().After(deadline) {
				return fmt.Errorf("machine %s does not hear %v: it is %s", login.Name, status.Peers[unheard].Address, status.Peers[unheard].State)
			}
		}
	})
	return cmp.Or(err, l.Converge(ctx))
}
