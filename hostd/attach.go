package hostd

import (
	"cmp"
	"errors"

	"github.com/vishvananda/netlink"
	"golang.org/x/sync/errgroup"

	"volur/bpf"
	"volur/internal/input"
	"volur/internal/machine/netns"
)

// A host is one that this hostd serves.
type host struct {
	Host
	xdp        bool
	mtu, index int
}

func (h Host) enter(f func() error) error { return netns.DoOrHere(h.Namespace, f) }

func (h *host) inspect(ingress Ingress) error {
	device, err := netlink.LinkByName(h.Interface)
	if err != nil {
		return input.Errorf("host %s has no interface %q: `ip link` lists them", h.Name, h.Interface)
	}
	h.xdp = ingress == IngressXDP || ingress == IngressAuto && device.Type() != "veth"
	h.mtu = device.Attrs().MTU
	h.index = device.Attrs().Index
	return nil
}

func eachHost(hosts []*host, do func(*host) error) error {
	var group errgroup.Group
	group.SetLimit(8)
	for _, h := range hosts {
		group.Go(func() error { return h.enter(func() error { return do(h) }) })
	}
	return group.Wait()
}

// attach loads the programs once and puts them on every host. It goes on with the tables of an earlier hostd.
func attach(config *Config) (programs *bpf.Host, hosts []*host, err error) {
	for _, h := range config.Hosts {
		hosts = append(hosts, &host{Host: h})
	}
	if err := eachHost(hosts, func(h *host) error { return h.inspect(config.Ingress) }); err != nil {
		return nil, nil, err
	}
	options := bpf.HostOptions{Connections: config.Connections, Policy: config.Policy}
	for _, h := range hosts {
		options.MultiBuffer = options.MultiBuffer || h.xdp && h.mtu > bpf.LargestPlainMTU
	}
	err = hosts[0].enter(func() (err error) {
		options.Heritage, err = bpf.Inherit(hosts[0].Interface)
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	defer options.Heritage.Close()
	programs, err = bpf.LoadHost(options)
	if err != nil {
		return nil, nil, err
	}
	fresh := options.Heritage == nil
	clsact := config.TC == Clsact || config.TC == TCAuto && len(hosts) > mostOnTCX
	if fresh {
		err = programs.SetReroutes(config.Reroute)
	}
	if err == nil {
		err = eachHost(hosts, func(h *host) error { return programs.Attach(h.Interface, bpf.Hooks{XDP: h.xdp, Clsact: clsact}) })
	}
	if err != nil && fresh {
		err = errors.Join(err, Remove(*config))
	}
	if err != nil {
		return nil, nil, errors.Join(err, programs.Close())
	}
	return programs, hosts, nil
}

// Remove takes the programs off a config's interfaces. Connections that were moved do not survive that.
func Remove(config Config) (err error) {
	for _, h := range config.Hosts {
		err = errors.Join(err, h.enter(func() error { return cmp.Or(bpf.Detach(h.Interface), (&host{Host: h}).makeRoom(nil, nil, 0)) }))
	}
	return err
}
