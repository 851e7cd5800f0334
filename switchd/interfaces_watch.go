package switchd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"volur/dataplane/drop"
	"volur/internal/machine/netns"
)

// watch follows the ports' interfaces and the managed hosts until ctx ends. It marks a link down while one of its
// interfaces has no carrier. It returns at once, and misses no change from then on.
func (is *interfaces) watch(ctx context.Context, f *fabric) error {
	var updates *linkUpdates
	err := netns.DoOrHere(is.namespace, func() (err error) {
		updates, err = subscribeToLinks()
		return err
	})
	if err != nil {
		return fmt.Errorf("follow the interfaces' carriers: %w", err)
	}
	context.AfterFunc(ctx, updates.close)

	// Hosts that have just been made need no visit, which would slow the start of a large lab.
	hostsMayHaveChanged := f.accounting.isAfterRestart
	go func() {
		for ctx.Err() == nil {
			err := is.catchUp(f, hostsMayHaveChanged)
			if err == nil {
				err = is.followUpdates(f, updates)
			}
			hostsMayHaveChanged = true
			if ctx.Err() == nil && !errors.Is(err, unix.ENOBUFS) {
				slog.Warn("cannot follow the interfaces' carriers", "error", err)
				time.Sleep(time.Second)
			}
		}
	}()
	return nil
}

// catchUp looks at the interfaces as they are, since updates were missed.
func (is *interfaces) catchUp(f *fabric, withHosts bool) error {
	var links []netlink.Link
	err := netns.DoOrHere(is.namespace, func() (err error) {
		links, err = netlink.LinkList()
		return err
	})
	// The change that interrupted the list comes as an update.
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return err
	}
	for _, link := range links {
		is.followPort(f, linkUpdate{link: link})
	}
	if withHosts {
		for _, inNamespace := range is.hosts {
			for _, h := range inNamespace {
				h.catchUp(f)
			}
		}
	}
	return nil
}

// followUpdates returns when the subscription fails, overflows or is closed.
func (is *interfaces) followUpdates(f *fabric, updates *linkUpdates) error {
	for {
		batch, err := updates.next()
		if err != nil {
			return err
		}
		for _, update := range batch {
			if update.namespaceID == ownNamespace && update.link != nil {
				is.followPort(f, update)
			}
			for _, h := range is.hosts[update.namespaceID] {
				h.follow(f, update)
			}
		}
	}
}

func (is *interfaces) followPort(f *fabric, update linkUpdate) {
	index := update.link.Attrs().Index
	if p := cmp.Or(is.byIndex[index], is.byLowerIndex[index]); p != nil {
		p.change(f, func() { p.follow(update) })
	}
}

// change makes a change to what is known of a port, and tells the switches what follows from it.
func (p *portInterface) change(f *fabric, change func()) {
	wasDown := p.isDown()
	oldReason := p.refusalReason()
	change()
	if reason := p.refusalReason(); reason != oldReason {
		f.plane.ExplainRefusals(p.Out, reason)
	}
	if p.isDown() != wasDown {
		slog.Info("carrier changed", "interface", p.Interface, "up", wasDown)
		f.peers.markLocallyDown([]int{p.Out.Link}, !wasDown)
	}
}

// refusalReason returns the likely reason why the port's interface does not take a frame.
func (p *portInterface) refusalReason() drop.Reason {
	switch {
	case p.isDown():
		return drop.LinkDown
	case p.hasLowMTU:
		return drop.TooBig
	}
	return drop.TXRefused
}

func (p *portInterface) isDown() bool { return p.lacksCarrier || p.isHostDown }

// follow takes in a change of the port's interface, or of the device under its host's macvlan.
func (p *portInterface) follow(update linkUpdate) {
	attrs := update.link.Attrs()
	if attrs.Index == p.lowerIndex {
		// That device keeps its carrier. But the macvlan holds it in promiscuous mode only while the macvlan is up.
		p.isHostDown = attrs.Promisc == 0
	}
	if attrs.Index != p.lowerIndex || p.Offload {
		// An interface that is held down is a result of its link being down, and must not keep the link so.
		isHeldDown := p.mayBeHeldDown && attrs.RawFlags&unix.IFF_UP == 0
		p.lacksCarrier = update.isDeleted || attrs.RawFlags&unix.IFF_LOWER_UP == 0 && !isHeldDown
	}
}
