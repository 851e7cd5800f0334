package attachment

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"

	"volur/bpf"
	"volur/hostd/internal/hosts"
)

// patrolInterval is how often one host, in turn, is checked unprompted. The kernel announces no change of tcx.
const patrolInterval = 10 * time.Second

// A Keeper keeps the host programs attached. Any goroutine may call it.
type Keeper struct {
	Programs *bpf.Host

	config Config
	ports  []*port
	byName map[string]*port
	// repairs counts the times that programs were found missing and attached again.
	repairs atomic.Uint64
}

// A port is one host's interface.
type port struct {
	host    *hosts.Host
	changes *subscription
	// isJumbo and hadPrograms describe the interface as it was found at start-up.
	isJumbo     bool
	hadPrograms bool

	// mutex is held while the interface is checked, and guards hooks.
	mutex sync.Mutex
	hooks bpf.Hooks

	// outage is the last time without the programs, or nil. It is replaced, and never changed in place.
	outage atomic.Pointer[outage]
}

// An outage is a time in which a host lacked the programs.
type outage struct {
	// cause is why they cannot be attached. It is nil once the outage is over.
	cause error
	end   time.Time
}

// Run repairs attachments until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	var watchers sync.WaitGroup
	defer watchers.Wait()
	defer k.stopWatching()
	for _, p := range k.ports {
		watchers.Go(func() {
			for p.changes.wait() {
				k.check(p, false)
			}
		})
	}

	ticker := time.NewTicker(patrolInterval)
	defer ticker.Stop()
	for turn := 0; ; turn++ {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			k.check(k.ports[turn%len(k.ports)], false)
		}
	}
}

// LeaveClsact moves a host's programs to tcx, if clsact was chosen only because it attaches faster. That frees the
// place of the ingress qdisc for the user.
func (k *Keeper) LeaveClsact(host string) {
	if k.config.Clsact == Preferred {
		k.check(k.byName[host], true)
	}
}

// check attaches a host's programs again if any is missing or may be bypassed.
func (k *Keeper) check(p *port, leavesClsact bool) {
	p.mutex.Lock()
	defer p.mutex.Unlock()

	err := p.host.InNamespace(func() error {
		device, err := p.findInterface()
		if err != nil {
			return err
		}
		found := bpf.Inspect(device)
		isWhole := found.HasIngress && found.HasEgress
		if isWhole && (!p.hooks.Clsact || !found.IsPreceded && !leavesClsact) {
			return nil
		}

		// The user wants the hook that the programs were on, so they go to another where there is one.
		if !found.HasIngress {
			p.hooks.XDP = false
		}
		p.hooks.Clsact = false
		name := device.Attrs().Name
		if err := k.Programs.Attach(name, p.hooks); err != nil {
			// Ports that are rewritten on the way out would not be translated on the way in.
			return errors.Join(err, bpf.Detach(name))
		}
		if !isWhole {
			k.repairs.Add(1)
			p.outage.Store(&outage{end: time.Now()})
			slog.Info("attached the host programs again", "host", p.host.Name)
		}
		return nil
	})
	if p.noteResult(err) != nil {
		p.changes.discard() // An attempt that got halfway has made changes, which must not prompt the next.
	}
}

// findInterface returns the host's interface, which the user may have renamed or made anew.
func (p *port) findInterface() (netlink.Link, error) {
	if device, err := netlink.LinkByName(p.host.Interface); err == nil {
		return device, nil
	}
	if device, err := netlink.LinkByIndex(p.host.Index); err == nil {
		return device, nil
	}
	return nil, fmt.Errorf("its interface %s is gone", p.host.Interface)
}

// noteResult records whether the programs are attached, and returns err.
func (p *port) noteResult(err error) error {
	last := p.outage.Load()
	wasMissing := last != nil && last.cause != nil
	switch {
	case err != nil && !wasMissing:
		slog.Warn("a host lacks the host programs, so it goes by plain ECMP", "host", p.host.Name, "error", err)
		p.outage.Store(&outage{cause: err})
	case err == nil && wasMissing:
		p.outage.Store(&outage{end: time.Now()})
	}
	return err
}

// Missing returns why a served host lacks the programs, or nil if it has them or is not served.
func (k *Keeper) Missing(host string) error {
	if last := k.lastOutage(host); last != nil && last.cause != nil {
		return fmt.Errorf("%s lacks the host programs: %w", host, last.cause)
	}
	return nil
}

// LackedSince reports whether a served host has lacked the programs at any time since the given one.
func (k *Keeper) LackedSince(host string, since time.Time) bool {
	last := k.lastOutage(host)
	return last != nil && (last.cause != nil || last.end.After(since))
}

func (k *Keeper) lastOutage(host string) *outage {
	if p := k.byName[host]; p != nil {
		return p.outage.Load()
	}
	return nil
}

// Repairs returns how many times programs were found missing and attached again.
func (k *Keeper) Repairs() uint64 {
	return k.repairs.Load()
}

// Close releases the programs. They stay attached, and go on working.
func (k *Keeper) Close() error {
	k.stopWatching()
	return k.Programs.Close()
}

func (k *Keeper) stopWatching() {
	for _, p := range k.ports {
		if p.changes != nil {
			p.changes.close()
		}
	}
}
