package remote

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"time"

	"volur/internal/input"
	"volur/service/keys"
	"volur/switchd/control"
	"volur/switchd/underlay"
	"volur/testbed/fleet"
	"volur/testbed/lab/internal/local"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/plan"
	"volur/testbed/lab/internal/store"
	"volur/testbed/lab/internal/supervisor"
	"volur/topo/format"
)

// UpSteps is how many times Up calls Hooks.Step.
const UpSteps = 6

// programFolder is where a machine keeps each lab's copy of this program. /run may be mounted noexec.
const programFolder = "/var/lib/volur"

// Hooks are the functions that Up calls back.
type Hooks struct {
	// Step, if it is set, is called with the name of each step as the step begins.
	Step func(string)
	// Warn, if it is set, is called with each warning, one call at a time.
	Warn func(string)
	// Converge waits until the lab's routes have settled. It is called last, and an error rolls the lab back.
	Converge func(context.Context, *store.Record) error
}

// A launcher is the operator's side of bringing a distributed lab up.
type launcher struct {
	plan      *plan.Plan
	hooks     Hooks
	warnMutex sync.Mutex
	// record is nil until it is first saved. Nothing is made on any machine before that.
	record *store.Record

	// Each of these lists has an entry for each machine.
	logins        []*fleet.Login
	architectures []string
	images        []imageDigests
	// programs has the path, on this machine, of the build that suits each machine's architecture.
	programs []string
	sessions []*fleet.Session
	// cutSessions cuts all sessions at once. A part that is being brought up then rolls itself back.
	cutSessions context.CancelFunc
}

// Up brings up a distributed lab on all its machines. If that fails anywhere or ctx ends, it rolls all of them back.
func Up(ctx context.Context, p *plan.Plan, hooks Hooks) (*store.Record, error) {
	if err := store.CheckNewDistributed(p.Name); err != nil {
		return nil, err
	}
	assignIdentity(p.Name, p.Distribution)

	sessionCtx, cutSessions := context.WithCancel(ctx)
	defer cutSessions()
	logins := p.Distribution.Logins
	l := &launcher{
		plan:          p,
		hooks:         hooks,
		logins:        logins,
		architectures: make([]string, len(logins)),
		images:        make([]imageDigests, len(logins)),
		programs:      make([]string, len(logins)),
		sessions:      make([]*fleet.Session, len(logins)),
		cutSessions:   cutSessions,
	}

	err := l.logIn(ctx)
	if err == nil {
		err = l.pullImages(ctx)
	}
	if err == nil {
		err = store.CreateDistributed(p.Name)
	}
	if err != nil {
		l.disconnect()
		return nil, err
	}

	if err := l.launch(sessionCtx); err != nil {
		if ctx.Err() != nil {
			err = local.InterruptedError(p.Name, ctx.Err())
		}
		return nil, errors.Join(err, takeDown(l.record))
	}
	return l.record, nil
}

// assignIdentity draws the random values that tell a lab's tunnels, programs and SSH connections from any other lab's.
func assignIdentity(lab string, d *plan.Distribution) {
	var random [5]byte
	_, _ = rand.Read(random[:]) // It never fails.
	d.ID = hex.EncodeToString(random[:4])
	d.Key = uint32(random[4]) << 24 // The lower 24 bits number the links.
	for machine, login := range d.Logins {
		login.Tag = fmt.Sprintf("%s-%d", d.ID, machine)
		login.Binary = filepath.Join(programFolder, lab+"-"+login.Tag)
	}
}

// launch runs the steps that a failure must roll back, and then closes the sessions.
func (l *launcher) launch(ctx context.Context) error {
	steps := []func(context.Context) error{
		l.saveRecord,
		l.install,
		l.checkMachines,
		l.fitMTU,
		l.saveRecord, // The machines' addresses and the links' MTU are final at this point.
		l.startParts,
		l.awaitConvergence,
	}
	for _, step := range steps {
		if err := step(ctx); err != nil {
			l.cutSessions()
			_ = l.closeSessions() // The step's error is the cause of any error here.
			return err
		}
	}
	return l.closeSessions()
}

// logIn connects to every machine, and changes nothing on them.
func (l *launcher) logIn(ctx context.Context) error {
	l.announce("Logging in")
	errs := fleet.InParallel(l.logins, func(machine int, login *fleet.Login) error {
		arch, sshAddress, err := login.Connect(ctx)
		if err != nil {
			return err
		}
		if !login.Address.IsValid() && login.MAC == "" {
			login.Address, err = underlay.ParseAddress(sshAddress.String())
			if err != nil {
				return input.Errorf("machine %s is reached at %v, which cannot carry tunnels: "+
					`add "address:" with an IPv4 address that the other machines reach`, login.Name, sshAddress)
			}
		}
		l.architectures[machine] = arch
		l.programs[machine], err = programFor(login.Name, arch)
		return err
	})
	return errors.Join(errs...)
}

// programFor returns the path of this program, or of a build beside it if a machine has another architecture.
func programFor(machine, arch string) (string, error) {
	if arch == runtime.GOARCH {
		return "/proc/self/exe", nil
	}
	self, _ := os.Executable() // If this fails, the other build is reported as missing.
	path := filepath.Join(filepath.Dir(self), "volur-linux-"+arch)
	if _, err := os.Stat(path); err != nil {
		return "", input.Errorf(
			"machine %s is %s, and this program is %s: run `make build-all`, or put that build at %s",
			machine, arch, runtime.GOARCH, path)
	}
	return path, nil
}

func (l *launcher) saveRecord(context.Context) error {
	l.record = store.NewDistributed(l.plan)
	topologyErr := l.record.SaveTopology(l.plan.Topology())
	return cmp.Or(topologyErr, l.record.Save())
}

// install copies this program to every machine.
func (l *launcher) install(ctx context.Context) (err error) {
	l.announce("Copying volur")
	compressed := map[string][]byte{}
	for _, program := range l.programs {
		if compressed[program] != nil {
			continue
		}
		compressed[program], err = fleet.Compress(program)
		if err != nil {
			return err
		}
	}
	return l.onAllMachines(func(machine int, login *fleet.Login) error {
		return login.Install(ctx, compressed[l.programs[machine]])
	})
}

// checkMachines starts the sessions, and learns the address of each machine's tunnels.
func (l *launcher) checkMachines(ctx context.Context) error {
	l.announce("Checking the machines")
	err := l.onAllMachines(func(machine int, login *fleet.Login) (err error) {
		l.sessions[machine], err = login.Start(ctx, partRole, verbUp, l.plan.Name)
		if err != nil {
			return err
		}
		return l.sessions[machine].Ask(login.Machine, &login.Address)
	})
	if err != nil {
		return err
	}

	for i, login := range l.logins {
		for _, earlier := range l.logins[:i] {
			if earlier.Address == login.Address {
				return input.Errorf("machines %s and %s both have the address %v: list each machine once",
					earlier.Name, login.Name, login.Address)
			}
		}
	}
	return nil
}

// startParts sends every machine its images, and has it bring up its part.
func (l *launcher) startParts(ctx context.Context) error {
	l.announce("Starting")
	if err := l.sendImages(ctx); err != nil {
		return err
	}
	keysByMachine, err := l.makeKeys()
	if err != nil {
		return err
	}

	topology := format.YAML(l.plan.Topology())
	options := l.plan.Options
	options.Name = l.plan.Name
	options.Machines = "" // The nodes are already placed, and the list is a file of this machine's.

	return l.onAllMachines(func(machine int, login *fleet.Login) error {
		request := startRequest{
			Topology:     topology,
			Options:      options,
			Distribution: l.plan.Distribution,
			Machine:      machine,
			Keys:         keysByMachine[machine],
			Images:       l.images[machine],
		}
		var warnings []string
		err := l.sessions[machine].Ask(request, &warnings)
		for _, warning := range warnings {
			l.warn(fmt.Sprintf("machine %s: %s", login.Name, warning))
		}
		return err
	})
}

// makeKeys enrols the daemons of every machine. Nothing is enrolled later, so it then deletes the authority.
func (l *launcher) makeKeys() ([]supervisor.Keys, error) {
	authority := l.record.Path(naming.KeysFolder)
	keysByMachine := make([]supervisor.Keys, len(l.logins))
	for machine, login := range l.logins {
		keysByMachine[machine] = supervisor.Keys{}
		for _, daemon := range l.record.DaemonsOn(login.Name) {
			path, err := keys.Enrol(authority, fmt.Sprintf("%s-%d", daemon, machine), plan.KeyRole(daemon), nil)
			if err != nil {
				return nil, err
			}
			keysByMachine[machine][daemon], err = os.ReadFile(path)
			if err != nil {
				return nil, err
			}
		}
	}
	return keysByMachine, os.RemoveAll(authority)
}

// awaitConvergence waits until all tunnels are up and the routes have settled.
func (l *launcher) awaitConvergence(ctx context.Context) error {
	const timeout = 30 * time.Second
	l.announce("Waiting for the tunnels")
	deadline := time.Now().Add(timeout)
	err := l.onAllMachines(func(_ int, login *fleet.Login) error {
		return awaitTunnels(ctx, l.plan.Name, login, deadline)
	})
	if err != nil {
		return err
	}
	return l.hooks.Converge(ctx, l.record)
}

// awaitTunnels waits until a machine's switchd gets keepalives from every machine that it has tunnels to.
func awaitTunnels(ctx context.Context, lab string, login *fleet.Login, deadline time.Time) error {
	const pollInterval = 50 * time.Millisecond
	switchd := control.NewClient(NewMachine(lab, login).DaemonClient(naming.Switchd))
	isAwaited := func(peer control.Peer) bool { return peer.Links > 0 && peer.State != control.PeerUp }
	for {
		status, err := switchd.Status(ctx)
		if err != nil {
			return err
		}
		awaited := slices.IndexFunc(status.Peers, isAwaited)
		if awaited < 0 {
			return nil
		}
		if time.Now().After(deadline) {
			peer := status.Peers[awaited]
			return fmt.Errorf("machine %s does not hear %v: it is %s", login.Name, peer.Address, peer.State)
		}
		time.Sleep(pollInterval)
	}
}

// onAllMachines calls do for all machines in parallel. A failure cuts every session, because the other machines may
// be waiting for the one that failed. The result leaves out the errors that only this cut has caused.
func (l *launcher) onAllMachines(do func(machine int, login *fleet.Login) error) error {
	errs := fleet.InParallel(l.logins, func(machine int, login *fleet.Login) error {
		err := do(machine, login)
		if err != nil {
			l.cutSessions()
		}
		return err
	})

	var causes []error
	for _, err := range errs {
		if err != nil && !errors.Is(err, context.Canceled) {
			causes = append(causes, err)
		}
	}
	if len(causes) > 0 {
		return errors.Join(causes...)
	}
	return cmp.Or(errs...)
}

// closeSessions waits for all sessions to end, and returns the first error.
func (l *launcher) closeSessions() (err error) {
	for _, session := range l.sessions {
		if session != nil {
			err = cmp.Or(err, session.Close())
		}
	}
	return err
}

// disconnect closes the shared SSH connections to all machines.
func (l *launcher) disconnect() {
	fleet.InParallel(l.logins, func(_ int, login *fleet.Login) error {
		login.Disconnect()
		return nil
	})
}

func (l *launcher) announce(step string) {
	if l.hooks.Step != nil {
		l.hooks.Step(step)
	}
}

func (l *launcher) warn(warning string) {
	l.warnMutex.Lock()
	defer l.warnMutex.Unlock()
	if l.hooks.Warn != nil {
		l.hooks.Warn(warning)
	}
}
