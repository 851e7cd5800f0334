// Package attachment attaches the host programs to the hosts' interfaces, and keeps them attached.
//
// The interfaces are the user's. A user may delete the qdisc that holds the programs, replace the XDP program, or add
// a filter that runs first. The Keeper then attaches the programs again, through hooks that are out of the user's way.
package attachment

import (
	"errors"
	"log/slog"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sync/errgroup"

	"volur/bpf"
	"volur/hostd/internal/hosts"
	"volur/internal/input"
)

// maxParallelHosts is how many hosts are set up at once.
const maxParallelHosts = 8

// A Use says whether a hook is to be used.
type Use int

// The values of Use.
const (
	Never Use = iota
	// Preferred means that another hook will do if this one does not suit.
	Preferred
	Required
)

// Config says how to attach.
type Config struct {
	Hosts    []*hosts.Host
	Programs bpf.HostOptions
	// Reroute is the first setting for automatic rerouting. A restart keeps the operator's last choice.
	Reroute bool
	// XDP says whether incoming packets are taken by XDP rather than by tc.
	XDP Use
	// Clsact says whether tc programs are attached through clsact even if the kernel has tcx.
	Clsact Use
}

// Attach loads the host programs once, and attaches them to every host. If an earlier hostd has left its programs on
// any host, the new programs take over their maps.
func Attach(config Config) (*Keeper, error) {
	k := &Keeper{config: config, byName: map[string]*port{}}
	for _, host := range config.Hosts {
		p := &port{host: host}
		k.ports = append(k.ports, p)
		k.byName[host.Name] = p
	}

	err := k.inEachNamespace(k.plan)
	isFirstStart := false
	if err == nil {
		isFirstStart, err = k.load()
	}
	if err != nil {
		k.stopWatching()
		return nil, err
	}

	if !isFirstStart {
		// One host that cannot have the programs must not keep hostd from the others. Its port has logged why.
		_ = k.inEachNamespace(func(p *port) error { return p.noteResult(k.attach(p, true)) })
		return k, nil
	}

	err = k.Programs.SetReroutes(config.Reroute)
	if err == nil {
		err = k.inEachNamespace(func(p *port) error {
			needsItsHooks := config.XDP == Required || config.Clsact == Required
			return k.attach(p, !needsItsHooks)
		})
	}
	if err != nil {
		detach := func(p *port) error { return bpf.Detach(p.host.Interface) }
		return nil, errors.Join(err, k.inEachNamespace(detach), k.Close())
	}
	return k, nil
}

// plan looks at a host's interface, and chooses its hooks. It runs in the host's namespace.
func (k *Keeper) plan(p *port) (err error) {
	device, err := netlink.LinkByName(p.host.Interface)
	if err != nil {
		return input.Errorf("host %s has no interface %q: `ip link` lists them", p.host.Name, p.host.Interface)
	}
	p.host.Index = device.Attrs().Index
	p.isJumbo = device.Attrs().MTU > bpf.MaxPlainMTU

	hasPrograms, usesClsact := bpf.InspectEgress(device)
	p.hadPrograms = hasPrograms
	hasLeftClsact := hasPrograms && !usesClsact
	p.hooks = bpf.Hooks{
		// XDP on a veth copies every packet, and so does generic XDP.
		XDP:           k.config.XDP == Required || k.config.XDP == Preferred && device.Type() != "veth",
		NativeXDPOnly: k.config.XDP != Required,
		Clsact:        k.config.Clsact == Required || k.config.Clsact == Preferred && !hasLeftClsact,
	}

	p.changes, err = subscribe()
	return err
}

// load loads the host programs. isFirstStart is true if there were no maps of an earlier hostd to take over.
func (k *Keeper) load() (isFirstStart bool, err error) {
	options := k.config.Programs

	// All hosts share one set of maps, so any host's programs lead to all of them.
	if i := slices.IndexFunc(k.ports, func(p *port) bool { return p.hadPrograms }); i >= 0 {
		host := k.ports[i].host
		err = host.InNamespace(func() (err error) {
			options.Inherited, err = bpf.Inherit(host.Interface)
			return err
		})
		if err != nil {
			return false, err
		}
		defer options.Inherited.Close()
	}

	options.MultiBuffer = slices.ContainsFunc(k.ports, func(p *port) bool { return p.hooks.XDP && p.isJumbo })
	k.Programs, err = bpf.LoadHost(options)
	if err != nil && options.MultiBuffer && k.config.XDP != Required {
		// Before Linux 5.18 the program cannot take jumbo frames. A driver that then refuses it gets tc.
		options.MultiBuffer = false
		k.Programs, err = bpf.LoadHost(options)
	}
	return options.Inherited == nil, err
}

// attach attaches the programs through a port's hooks. If that fails and it may, it falls back to the hooks that are
// least often blocked. It runs in the host's namespace.
func (k *Keeper) attach(p *port, mayFallBack bool) error {
	err := k.Programs.Attach(p.host.Interface, p.hooks)
	if err == nil || !mayFallBack || !p.hooks.XDP && !p.hooks.Clsact {
		return err
	}

	slog.Info("using tc, through tcx if the kernel has it", "host", p.host.Name, "because", err)
	p.hooks = bpf.Hooks{}
	return k.Programs.Attach(p.host.Interface, p.hooks)
}

// inEachNamespace calls do for every host, in that host's namespace and for several hosts at once.
// It returns the first error.
func (k *Keeper) inEachNamespace(do func(*port) error) error {
	var group errgroup.Group
	group.SetLimit(maxParallelHosts)
	for _, p := range k.ports {
		group.Go(func() error {
			return p.host.InNamespace(func() error { return do(p) })
		})
	}
	return group.Wait()
}
