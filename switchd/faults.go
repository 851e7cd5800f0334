package switchd

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"

	"volur/dataplane"
	"volur/internal/input"
	"volur/switchd/control"
	"volur/topo/forward"
)

// faults starts and ends the operator's faults on time. A silent one goes straight to the link
// model and never touches routes.
type faults struct {
	plane  *dataplane.Plane
	routes *routes

	mutex  sync.Mutex
	lastID int
	byID   map[int]*runningFault
}

type runningFault struct {
	control.FaultStatus
	faultPlan
	added     time.Time
	striking  bool
	next, end *time.Timer
}

// add gives the fault the next ID, unless it has one: the switchds of a lab give a fault the same.
func (fs *faults) add(fault control.Fault, id int) (control.FaultStatus, error) {
	return fs.addSince(fault, id, 0)
}

// addSince is add for a fault that was added a while ago.
func (fs *faults) addSince(fault control.Fault, id int, age time.Duration) (control.FaultStatus, error) {
	fs.mutex.Lock()
	defer fs.mutex.Unlock()
	id = cmp.Or(id, fs.lastID+1)
	if fs.byID[id] != nil {
		return control.FaultStatus{}, input.Errorf("there is a fault %d already: `volur fault clear` makes a fresh start", id)
	}
	if fault.Reboot {
		fault.For = cmp.Or(fault.For, rebootTime)
	}
	if !isAnnounced(fault) {
		fault.Seed = cmp.Or(fault.Seed, uint64(id))
	}
	snapshot, _ := fs.routes.current()
	plan, err := planFault(fs.routes.topology, func(sw int) *forward.State { return snapshot.Switches[sw] }, fault)
	if err != nil {
		return control.FaultStatus{}, err
	}
	fs.lastID = max(fs.lastID, id)
	f := &runningFault{FaultStatus: control.FaultStatus{ID: id, Fault: fault}, faultPlan: plan, added: time.Now().Add(-age)}
	fs.byID[f.ID] = f
	if f.For > 0 {
		f.end = fs.later(f, f.After+f.For-age, fs.remove)
	}
	if f.After > age {
		f.next = fs.later(f, f.After-age, fs.toggle)
	} else {
		fs.toggle(f)
	}
	return f.FaultStatus, nil
}

func (fs *faults) toRemember() (lastID int, all []rememberedFault) {
	fs.mutex.Lock()
	defer fs.mutex.Unlock()
	for _, f := range fs.byID {
		all = append(all, rememberedFault{f.ID, f.Fault, f.added})
	}
	return fs.lastID, all
}

func (fs *faults) restore(lastID int, all []rememberedFault) (err error) {
	fs.lastID = lastID
	for _, f := range all {
		if age := max(0, time.Since(f.Added)); err == nil && (f.For == 0 || age < f.After+f.For) {
			_, err = fs.addSince(f.Fault, f.ID, age)
		}
	}
	return err
}

// later calls step with the mutex held, unless the fault has ended by then.
func (fs *faults) later(f *runningFault, delay time.Duration, step func(*runningFault)) *time.Timer {
	return time.AfterFunc(delay, func() {
		fs.mutex.Lock()
		defer fs.mutex.Unlock()
		if fs.byID[f.ID] == f {
			step(f)
		}
	})
}

func (fs *faults) toggle(f *runningFault) {
	f.Active = true
	if f.Flap > 0 {
		f.next = fs.later(f, f.Flap/2, fs.toggle)
	}
	fs.strike(f, !f.striking)
}

func (fs *faults) strike(f *runningFault, on bool) {
	f.striking = on
	switch {
	case f.silent == nil:
		fs.routes.hold(f.links, on)
	case on:
		fs.plane.Impair(f.ID, f.silent)
	default:
		fs.plane.Mend(f.ID, f.silent)
	}
}

func (fs *faults) remove(f *runningFault) {
	for _, timer := range []*time.Timer{f.next, f.end} {
		if timer != nil {
			timer.Stop()
		}
	}
	if f.striking {
		fs.strike(f, false)
	}
	delete(fs.byID, f.ID)
}

func (fs *faults) list() []control.FaultStatus {
	fs.mutex.Lock()
	defer fs.mutex.Unlock()
	return fs.statuses(slices.Sorted(maps.Keys(fs.byID)))
}

func (fs *faults) statuses(ids []int) []control.FaultStatus {
	hits := fs.plane.Hits()
	list := make([]control.FaultStatus, len(ids))
	for i, id := range ids {
		list[i] = fs.byID[id].FaultStatus
		list[i].Hits = hits[id]
	}
	return list
}

// clear ends the faults with these IDs, or all if there are none.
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
	for _, id := range ids {
		fs.remove(fs.byID[id])
	}
	return cleared, nil
}
