package hostd

import (
	"cmp"
	"errors"

	"volur/bpf"
	"volur/hostd/internal/attachment"
	"volur/hostd/internal/hosts"
	"volur/hostd/internal/stitch"
	"volur/internal/machine"
	"volur/internal/machine/netns"
)

// maxHostsOnSlowTCX is the most hosts for which TCAuto starts with tcx where that is slow. Attaching with tcx waits for
// an RCU grace period while it holds the kernel's one lock on all interfaces, and attaching with clsact does not.
const maxHostsOnSlowTCX = 8

// attach attaches the host programs to every host of a config.
func attach(config *Config) (*attachment.Keeper, hosts.Set, error) {
	settings := attachment.Config{
		Programs: bpf.HostOptions{Connections: config.Connections, Policy: config.Policy},
		Reroute:  config.Reroute,
		XDP:      useOfXDP(config.Ingress),
		Clsact:   useOfClsact(config),
	}
	served := hosts.Set{}
	for _, h := range config.Hosts {
		host := &hosts.Host{Name: h.Name, Namespace: h.Namespace, Interface: h.Interface}
		settings.Hosts = append(settings.Hosts, host)
		served[host.Name] = host
	}

	keeper, err := attachment.Attach(settings)
	return keeper, served, err
}

func useOfXDP(ingress Ingress) attachment.Use {
	switch ingress {
	case IngressXDP:
		return attachment.Required
	case IngressAuto:
		return attachment.Preferred
	default:
		return attachment.Never
	}
}

func useOfClsact(config *Config) attachment.Use {
	switch {
	case config.TC == Clsact:
		return attachment.Required
	case config.TC == TCAuto && len(config.Hosts) > maxHostsOnSlowTCX && !machine.HasExpeditedRCU():
		return attachment.Preferred
	default:
		return attachment.Never
	}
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
