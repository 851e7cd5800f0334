package switchd

import (
	"cmp"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"volur/dataplane"
	"volur/internal/input"
	"volur/switchd/control"
	"volur/topo/forward"
)

const (
	defaultRebootTime = 5 * time.Second
	// maxEndedFaults limits the history, which is saved with each change.
	maxEndedFaults = 1000
)

// faults starts and ends the operator's faults on time. An announced fault takes links down through routes.
// A silent fault goes straight to the link model, and never touches routes.
type faults struct {
	plane  *dataplane.Plane
	routes *routes
	links  *links
	hosts  *stoppedHosts

	mutex  sync.Mutex
	lastID int
	byID   map[int]*runningFault
	// ended has the faults that began and have ended, in the order in which they ended.
	ended []control.FaultStatus
}

func newFaults(config *Config, plane *dataplane.Plane, routes *routes, links *links) *faults {
	return &faults{
		plane:  plane,
		routes: routes,
		links:  links,
		hosts:  newStoppedHosts(config),
		byID:   map[int]*runningFault{},
	}
}

// A runningFault is a fault that has been added and has not ended.
type runningFault struct {
	control.FaultStatus
	resolvedFault
	added time.Time
	// isApplied is false before the fault starts, and while a flapping link is up.
	isApplied bool
	// toggleTimer starts the fault, or begins the next half of a flap. It may be nil.
	toggleTimer *time.Timer
	// endTimer is nil if the fault lasts until it is cleared.
	endTimer *time.Timer
}

// add starts or schedules a fault. An id of 0 stands for the next ID. A caller names the ID so that a fault has the
// same one in every switchd of a distributed lab.
func (fs *faults) add(fault control.Fault, id int) (control.FaultStatus, error) {
	fs.mutex.Lock()
	defer fs.mutex.Unlock()

	f, err := fs.prepare(fault, cmp.Or(id, fs.lastID+1), time.Now())
	if err == nil && f.stop != nil {
		err = fs.hosts.check(*f.stop)
	}
	if err != nil {
		return control.FaultStatus{}, err
	}
	if err := fs.start(f); err != nil {
		f.Active = false // It has no place in the history.
		return control.FaultStatus{}, errors.Join(err, fs.remove(f))
	}
	return f.FaultStatus, nil
}

// prepare checks a fault and fills in its defaults. It changes nothing.
func (fs *faults) prepare(fault control.Fault, id int, added time.Time) (*runningFault, error) {
	if fs.byID[id] != nil {
		return nil, input.Errorf("there is a fault %d already: `volur fault clear` ends them all", id)
	}
	if fault.Reboot {
		fault.For = cmp.Or(fault.For, defaultRebootTime)
	}
	if control.IsSilent(fault) {
		fault.Seed = cmp.Or(fault.Seed, uint64(id))
	}

	snapshot, _ := fs.routes.current()
	stateOf := func(sw int) *forward.State { return snapshot.Switches[sw] }
	resolved, err := resolveFault(fs.routes.topology, stateOf, fault)
	status := control.FaultStatus{ID: id, Fault: fault}
	return &runningFault{FaultStatus: status, resolvedFault: resolved, added: added}, err
}

// start lists a fault, and applies it now or when its time comes. The caller holds the mutex.
func (fs *faults) start(f *runningFault) error {
	fs.byID[f.ID] = f
	fs.lastID = max(fs.lastID, f.ID)

	age := max(0, time.Since(f.added))
	if f.For > 0 {
		f.endTimer = fs.schedule(f, f.After+f.For-age, fs.remove)
	}
	if f.After > age {
		f.toggleTimer = fs.schedule(f, f.After-age, fs.toggle)
		return nil
	}
	return fs.toggle(f)
}

// schedule calls step after a delay, with the mutex held, unless the fault has ended by then.
func (fs *faults) schedule(f *runningFault, delay time.Duration, step func(*runningFault) error) *time.Timer {
	return time.AfterFunc(delay, func() {
		fs.mutex.Lock()
		defer fs.mutex.Unlock()
		if fs.byID[f.ID] == f {
			f.warnOf(step(f))
		}
	})
}

// warnOf logs an error, if any, that no request is waiting for.
func (f *runningFault) warnOf(err error) {
	if err != nil {
		slog.Warn("a fault did not begin or end as it should", "fault", f.ID, "error", err)
	}
}

// toggle starts a fault. If the fault flaps, toggle runs again every half period, to lift and apply it in turn.
func (fs *faults) toggle(f *runningFault) error {
	f.Active = true
	f.Began = f.added.Add(f.After)
	if f.Flap > 0 {
		f.toggleTimer = fs.schedule(f, f.Flap/2, fs.toggle)
	}
	return fs.setApplied(f, !f.isApplied)
}

// setApplied puts a fault into force, or lifts it. Only a host's programs can fail to follow.
func (fs *faults) setApplied(f *runningFault, applied bool) error {
	f.isApplied = applied
	if f.stop != nil {
		return fs.hosts.count(*f.stop, applied)
	}
	if f.links != nil {
		fs.routes.markDown(f.links, applied)
	}
	if f.slowed != nil {
		fs.links.limitRate(f.slowed, f.Rate, applied)
	}
	switch {
	case f.silent == nil:
	case applied:
		fs.plane.AddFault(f.ID, f.silent)
	default:
		fs.plane.ClearFault(f.ID)
	}
	return nil
}

// remove ends a fault. The caller holds the mutex.
func (fs *faults) remove(f *runningFault) error {
	if f.Active {
		fs.remember(fs.statuses([]int{f.ID})[0], time.Now())
	}
	for _, timer := range []*time.Timer{f.toggleTimer, f.endTimer} {
		if timer != nil {
			timer.Stop()
		}
	}
	delete(fs.byID, f.ID)
	if !f.isApplied {
		return nil
	}
	return fs.setApplied(f, false)
}

// close ends all faults, but leaves hosts paused or killed. The next switchd takes those over.
func (fs *faults) close() {
	fs.mutex.Lock()
	defer fs.mutex.Unlock()
	for _, f := range fs.byID {
		f.isApplied = f.isApplied && f.stop == nil
		f.warnOf(fs.remove(f))
	}
}

// remember adds a fault that has ended to the history. The caller holds the mutex.
func (fs *faults) remember(status control.FaultStatus, ended time.Time) {
	status.Active = false
	status.Ended = ended
	fs.ended = append(fs.ended, status)
	fs.ended = fs.ended[max(0, len(fs.ended)-maxEndedFaults):]
}

// history returns the faults that have begun, in order of ID.
func (fs *faults) history() []control.FaultStatus {
	fs.mutex.Lock()
	defer fs.mutex.Unlock()

	isWaiting := func(status control.FaultStatus) bool { return !status.Active }
	begun := slices.DeleteFunc(fs.statuses(slices.Collect(maps.Keys(fs.byID))), isWaiting)
	begun = append(begun, fs.ended...)
	slices.SortStableFunc(begun, func(a, b control.FaultStatus) int { return cmp.Compare(a.ID, b.ID) })
	return begun
}

// list returns all faults in order of ID.
func (fs *faults) list() []control.FaultStatus {
	fs.mutex.Lock()
	defer fs.mutex.Unlock()
	return fs.statuses(slices.Sorted(maps.Keys(fs.byID)))
}

// statuses returns the faults with these IDs, and their hits so far. The caller holds the mutex.
func (fs *faults) statuses(ids []int) []control.FaultStatus {
	hits := fs.plane.FaultHits()
	list := make([]control.FaultStatus, len(ids))
	for i, id := range ids {
		list[i] = fs.byID[id].FaultStatus
		list[i].Hits = hits[id]
	}
	return list
}

// clear ends the faults with these IDs, or all faults if no ID is given, and returns them.
func (fs *faults) clear(ids []int) ([]control.FaultStatus, error) {
	fs.mutex.Lock()
	defer fs.mutex.Unlock()

	if len(ids) == 0 {
		ids = slices.Collect(maps.Keys(fs.byID))
	}
	ids = slices.Compact(slices.Sorted(slices.Values(ids)))
	for _, id := range ids {
		if fs.byID[id] == nil {
			return nil, input.Errorf("there is no fault %d: `volur fault ls` lists them", id)
		}
	}

	cleared := fs.statuses(ids)
	var errs []error
	for _, id := range ids {
		errs = append(errs, fs.remove(fs.byID[id]))
	}
	return cleared, errors.Join(errs...)
}

// save fills in what restore needs to bring the faults back after a restart.
func (fs *faults) save(saved *savedSettings) {
	fs.mutex.Lock()
	defer fs.mutex.Unlock()

	saved.LastFaultID = fs.lastID
	saved.EndedFaults = slices.Clone(fs.ended)
	for _, id := range slices.Sorted(maps.Keys(fs.byID)) {
		f := fs.byID[id]
		saved.Faults = append(saved.Faults, savedFault{ID: f.ID, Fault: f.Fault, Added: f.added})
	}
}

// restore adds the saved faults again. Any whose time is over go to the history.
func (fs *faults) restore(saved savedSettings) error {
	fs.mutex.Lock()
	defer fs.mutex.Unlock()

	fs.lastID = saved.LastFaultID
	fs.ended = saved.EndedFaults
	var over []*runningFault
	for _, stored := range saved.Faults {
		f, err := fs.prepare(stored.Fault, stored.ID, stored.Added)
		switch {
		case f != nil && f.For != 0 && time.Since(f.added) >= f.After+f.For:
			over = append(over, f) // It does not matter if its route is gone.
		case err != nil:
			return err
		default:
			f.warnOf(fs.start(f))
		}
	}

	for _, f := range over {
		f.Began = f.added.Add(f.After)
		fs.remember(f.FaultStatus, f.Began.Add(f.For))
		if f.stop != nil {
			f.warnOf(fs.hosts.enforce(*f.stop)) // The fault may have ended while no switchd ran.
		}
	}
	return nil
}
