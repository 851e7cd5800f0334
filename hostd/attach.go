package hostd

import (
	"cmp"
	"errors"

	"github.com/vishvananda/netlink"
	"golang.org/x/sync/errgroup"

	"volur/bpf"
	"volur/hostd/internal/hosts"
	"volur/hostd/internal/stitch"
	"volur/internal/input"
	"volur/internal/machine/netns"
)

const (
	// maxHostsOnTCX is the most hosts for which TCAuto means tcx. It keeps start-up fast: attaching with tcx waits for
	// an RCU grace period while it holds the kernel's one lock on all interfaces, and attaching with clsact does not.
	maxHostsOnTCX = 8
	// maxParallelHosts is how many hosts are set up at once.
	maxParallelHosts = 8
)

// attach loads the host programs once, and attaches them to every host. If an earlier hostd has left its programs
// there, the new programs take over their maps.
func attach(config *Config) (*bpf.Host, hosts.Set, error) {
	var list []*hosts.Host
	served := hosts.Set{}
	for _, h := range config.Hosts {
		host := &hosts.Host{Name: h.Name, Namespace: h.Namespace, Interface: h.Interface}
		list = append(list, host)
		served[host.Name] = host
	}
	err := inEachNamespace(list, func(host *hosts.Host) error { return inspectInterface(host, config.Ingress) })
	if err != nil {
		return nil, nil, err
	}

	programs, isFirstStart, err := loadPrograms(config, list)
	if err != nil {
		return nil, nil, err
	}

	// After a restart, the inherited maps have the operator's last choice of rerouting.
	if isFirstStart {
		err = programs.SetReroutes(config.Reroute)
	}
	if err == nil {
		err = attachPrograms(programs, list, config.TC)
	}
	if err != nil {
		// After a restart the programs stay even so, because moved connections depend on them.
		if isFirstStart {
			err = errors.Join(err, Remove(*config))
		}
		return nil, nil, errors.Join(err, programs.Close())
	}
	return programs, served, nil
}

// inspectInterface fills in what a host's interface decides. It runs in the host's namespace.
func inspectInterface(host *hosts.Host, ingress Ingress) error {
	device, err := netlink.LinkByName(host.Interface)
	if err != nil {
		return input.Errorf("host %s has no interface %q: `ip link` lists them", host.Name, host.Interface)
	}

	host.Index = device.Attrs().Index
	host.MTU = device.Attrs().MTU
	host.UsesXDP = ingress == IngressXDP || ingress == IngressAuto && device.Type() != "veth"
	return nil
}

// loadPrograms loads the host programs. isFirstStart is true if there were no maps of an earlier hostd to take over.
func loadPrograms(config *Config, list []*hosts.Host) (programs *bpf.Host, isFirstStart bool, err error) {
	options := bpf.HostOptions{Connections: config.Connections, Policy: config.Policy}
	for _, host := range list {
		if host.UsesXDP && host.MTU > bpf.MaxPlainMTU {
			options.MultiBuffer = true
		}
	}

	// All hosts share one set of maps, so the first host's programs lead to all of them.
	first := list[0]
	err = first.InNamespace(func() (err error) {
		options.Inherited, err = bpf.Inherit(first.Interface)
		return err
	})
	if err != nil {
		return nil, false, err
	}
	defer options.Inherited.Close()

	programs, err = bpf.LoadHost(options)
	return programs, options.Inherited == nil, err
}

func attachPrograms(programs *bpf.Host, list []*hosts.Host, tc TC) error {
	useClsact := tc == Clsact || tc == TCAuto && len(list) > maxHostsOnTCX
	return inEachNamespace(list, func(host *hosts.Host) error {
		return programs.Attach(host.Interface, bpf.Hooks{XDP: host.UsesXDP, Clsact: useClsact})
	})
}

// inEachNamespace calls do for every host, in that host's namespace and for several hosts at once.
// It returns the first error.
func inEachNamespace(list []*hosts.Host, do func(*hosts.Host) error) error {
	var group errgroup.Group
	group.SetLimit(maxParallelHosts)
	for _, host := range list {
		group.Go(func() error {
			return host.InNamespace(func() error { return do(host) })
		})
	}
	return group.Wait()
}

// Remove takes the host programs and the stitches off the interfaces of a config's hosts.
// Connections that have been moved do not survive that.
func Remove(config Config) error {
	var errs []error
	for _, host := range config.Hosts {
		err := netns.DoOrHere(host.Namespace, func() error {
			programsErr := bpf.Detach(host.Interface)
			stitchErr := stitch.Remove(host.Interface)
			return cmp.Or(programsErr, stitchErr)
		})
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}
