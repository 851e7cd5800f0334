// Package testbed drives Volur labs from Go programs and tests. It needs root, and no volur binary:
// a lab's daemons are copies of the program that imports this package.
//
// [Up] brings up a [Lab], whose methods run commands on hosts, inject faults and read counters. [Run] runs a whole
// experiment. Programs that use this package keep working in later releases. Structs may gain fields, so name the
// fields in your struct literals.
//
// # Using Volur from your own module
//
// The module's path is "volur", which go get cannot download. Point your module at a checkout of Volur:
//
//	go mod edit -require=volur@v0.0.0 -replace=volur=/path/to/volur
//	go mod tidy
//
// Run these in your module's folder, once a file there imports the package. Then `go test -exec sudo` runs your
// tests as root.
package testbed

import (
	"context"
	"io"
	"net/netip"
	"os/exec"

	"volur/switchd/control"
	"volur/testbed/lab"
	"volur/topo"
)

// Lab is a lab that is up. It stays up until [Lab.Down], even if the program ends.
type Lab struct {
	lab *lab.Lab
}

// Up brings up a lab from a preset, such as "paper" or "fattree:4", or from a topology file.
// If that fails or ctx ends, nothing of the lab is left.
func Up(ctx context.Context, presetOrFile string, options Options) (*Lab, error) {
	l, err := lab.Up(ctx, presetOrFile, internalOptions(options))
	if err != nil {
		return nil, err
	}
	return &Lab{l}, nil
}

// Open returns the lab with the given name. For "", it returns the only lab that is up.
func Open(name string) (*Lab, error) {
	l, err := lab.Open(name)
	if err != nil {
		return nil, err
	}
	return &Lab{l}, nil
}

// Down takes the lab down, and ends everything that runs in it.
func (l *Lab) Down() error { return lab.Down(l.lab.Name) }

// Name returns the lab's name, which [Open] and the flag --lab take.
func (l *Lab) Name() string { return l.lab.Name }

// Host describes a host of a lab.
type Host struct {
	// Name is the host's name in the topology.
	Name string `json:"name"`
	// IP is the host's IPv4 address.
	IP netip.Addr `json:"ip"`
	// IP6 is the host's IPv6 address.
	IP6 netip.Addr `json:"ip6"`
	// Namespace is the host's network namespace, as `ip netns` names it.
	Namespace string `json:"netns"`
	// Interface is the host's first interface in that namespace. Lab.Interfaces describes any others.
	Interface string `json:"interface"`
	// Switch is the name of the switch that the host is linked to.
	Switch string `json:"switch"`
	// Hostd says whether hostd counts and moves the host's connections.
	Hostd bool `json:"hostd"`
	// Machine is the machine that runs the host in a distributed lab. It is "" in a lab on one machine.
	Machine string `json:"machine,omitempty"`
	// External says that the lab does not run the host, which then has no Namespace or Interface.
	External bool `json:"external,omitempty"`
}

// Host returns the host with the given name.
func (l *Lab) Host(name string) (Host, error) {
	host, err := l.lab.Host(name)
	return publicHost(host), err
}

// Interfaces describes each link of a host, from eth0 on, as if the host had no other. The first has the host's name.
// The others have names like "h1-eth1", which stand for that link wherever paths and connections are concerned.
func (l *Lab) Interfaces(host string) ([]Host, error) {
	if _, err := l.lab.Host(host); err != nil {
		return nil, err
	}
	var interfaces []Host
	for _, link := range l.lab.InterfacesOf(host) {
		interfaces = append(interfaces, publicHost(link.Host))
	}
	return interfaces, nil
}

// Command returns a command that runs on a host. You may append to its Env, but do not replace it.
// What you append does not reach a host on another machine. On a host with an image, it runs in the container.
func (l *Lab) Command(ctx context.Context, host, program string, args ...string) *exec.Cmd {
	return l.lab.Command(ctx, host, program, args...)
}

// CommandOutside is like [Lab.Command], but runs a program of the machine in the host's network. The host's image,
// mounts and limits do not apply, and faults neither pause nor kill the program.
func (l *Lab) CommandOutside(ctx context.Context, host, program string, args ...string) *exec.Cmd {
	return l.lab.CommandWith(ctx, host, lab.ExecOptions{Outside: true}, append([]string{program}, args...))
}

// Do runs f in a host's network namespace. Sockets that f opens stay there; goroutines that f starts run outside it.
// The host must be on this machine.
func (l *Lab) Do(host string, f func() error) error { return l.lab.Do(host, f) }

// Network returns the lab's topology with the switch state that the hosts hold now, for predicting paths.
func (l *Lab) Network(ctx context.Context) (*topo.Network, error) {
	network, err := l.lab.Network(ctx)
	return (*topo.Network)(network), err
}

// Capture writes the frames between nodes a and b to w as pcapng, until ctx ends. It returns how many frames came
// too fast to be captured. The first write to w is the file's header, and shows that the capture has begun.
func (l *Lab) Capture(ctx context.Context, a, b string, w io.Writer) (missed int, err error) {
	open := func() (io.Writer, error) { return w, nil }
	return l.lab.Capture(ctx, control.Capture{A: a, B: b}, open)
}
