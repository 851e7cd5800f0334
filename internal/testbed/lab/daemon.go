package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"volur/internal/agent"
	"volur/internal/daemon"
	"volur/internal/hostd"
	"volur/internal/hostd/congestion"
	"volur/internal/input"
	"volur/internal/localapi"
	"volur/internal/netns"
	"volur/internal/reexec"
	"volur/internal/service"
	"volur/internal/service/keys"
	"volur/internal/switchd"
	"volur/internal/topo/graph"
	"volur/internal/units"
)

// readyFD is the pipe on which a daemon says that it is ready.
const readyFD = 3

const startPatience = time.Minute

var roles = map[string]keys.Role{"switchd": keys.Switch, "service": keys.Service, "hostd": keys.Host, "agent": keys.Switch}

var daemonRoles = map[string]reexec.Role{
	"switchd": daemonRole("switchd", switchd.LoadConfig, switchd.Run),
	"hostd":   daemonRole("hostd", hostd.LoadConfig, hostd.Run),
	"agent":   daemonRole("agent", agent.LoadConfig, agent.Run),
	"service": daemonRole("service", service.LoadConfig, func(ctx context.Context, config service.Config, ready func()) error {
		return service.Run(ctx, config, func(net.Addr) { ready() })
	}),
}

func daemonRole[C any](name string, load func(string) (C, error), run func(context.Context, C, func()) error) reexec.Role {
	return reexec.Register(name, func(ctx context.Context, args []string) error {
		config, err := load(args[len(args)-1])
		if err != nil {
			return err
		}
		return run(ctx, config, func() {
			_, _ = unix.Write(readyFD, []byte{1}) // if Up is gone, Down will find us
			_ = unix.Close(readyFD)
		})
	})
}

func (p *Plan) daemonConfig(name string) daemon.Config {
	return daemon.Config{Key: keysFolder + "/" + name + ".pem", Namespace: daemonNamespace(p.name, p.spread)}
}

// daemonNamespace is "" for a part, whose daemons reach other machines.
func daemonNamespace(lab string, s *spread) string {
	if s != nil {
		return ""
	}
	return fabricNamespace(lab)
}

// daemonAddresses returns those of the service and of this machine's hostd.
func (p *Plan) daemonAddresses() (service, hostd netip.Addr) {
	switch {
	case p.part != whole:
		return p.spread.Logins[0].Address, p.spread.Logins[p.part].Address
	case p.spread == nil && p.taps() != nil:
		return managementAddress.Addr(), managementAddress.Addr()
	}
	return netip.MustParseAddr("127.0.0.1"), netip.MustParseAddr("127.0.0.1")
}

func (p *Plan) planDaemons(options Options) (err error) {
	t := p.config.Topology
	serviceAt, hostdAt := p.daemonAddresses()
	serviceAddress := netip.AddrPortFrom(serviceAt, service.DefaultPort).String()
	p.congestion, p.config.Config, p.config.Service = strings.ToLower(options.Congestion), p.daemonConfig("switchd"), []string{serviceAddress}
	p.config.Memory = "switchd.memory.json"
	p.hostd = hostd.Config{
		Config: p.daemonConfig("hostd"), Service: []string{serviceAddress}, Listen: netip.AddrPortFrom(hostdAt, hostd.DefaultPort).String(), Placements: "hostd.placements.json",
		Reroute: !options.NoReroute, Avoid: !options.NoAvoid, DCTCP: p.congestion == congestion.DCTCP, Scale: p.config.Scale,
	}
	p.service = service.Config{Config: p.daemonConfig("service"), Listen: serviceAddress, Scale: p.config.Scale, NoDissemination: options.NoDissemination}
	if p.service.Probes, err = service.ParseProbes(cmp.Or(options.Probes, "auto")); err != nil {
		return err
	}
	if p.hostd.Ingress, err = input.OneOf("ingress hook", cmp.Or(options.HostIngress, "tc"), hostd.IngressTC, hostd.IngressXDP); err != nil {
		return err
	}
	if p.hostd.TC, err = input.OneOf("way to attach", cmp.Or(options.HostTC, "auto"), hostd.TCs...); err != nil {
		return err
	}
	if p.hostd.Connections, err = units.ParseInt("connections", fmt.Sprint(cmp.Or(options.Connections, hostd.DefaultConnections)), 1, hostd.MostConnections); err != nil {
		return err
	}
	for _, name := range options.WithoutHostd {
		if _, err := t.Host(name); err != nil && name == "all" {
			return nil
		} else if err != nil {
			return err
		}
	}
	for i, host := range t.Hosts {
		if !slices.Contains(options.WithoutHostd, host.Name) && p.runs(graph.Node{IsHost: true, Index: i}) {
			p.hostd.Hosts = append(p.hostd.Hosts, hostd.Host{Name: host.Name, Interface: hostInterface, Namespace: hostNamespace(p.name, host.Name)})
		}
	}
	return nil
}

// daemonsOn lists the daemons that a machine should have. The one machine of a lab that is not spread is "".
func (d *Description) daemonsOn(machine string) []string {
	names := []string{"switchd"}
	if len(d.Machines) == 0 || d.Machines[0].Name == machine {
		names = append(names, "service")
	}
	if slices.ContainsFunc(d.Hosts, func(h Host) bool { return h.Hostd && h.Machine == machine }) {
		names = append(names, "hostd")
	}
	if len(d.routers()) > 0 {
		names = append(names, "agent")
	}
	return names
}

func (p *Plan) startDaemons(ctx context.Context, r *record) ([]process, error) {
	configs, names := map[string][]byte{"switchd": p.config.YAML(topologyFile), "service": p.service.YAML(topologyFile), "hostd": p.hostd.YAML()}, r.daemonsOn(r.Part)
	configs["agent"] = p.agent.YAML(topologyFile)
	for _, name := range names {
		if err := cmp.Or(p.giveKey(name), os.WriteFile(fileOf(p.name, name+".yaml"), configs[name], 0o600)); err != nil {
			return nil, err
		}
	}
	return r.startAll(ctx, names)
}

func (p *Plan) giveKey(daemon string) error {
	folder := fileOf(p.name, keysFolder)
	if p.part == whole {
		_, err := keys.Enrol(folder, daemon, roles[daemon], nil)
		return err
	}
	return cmp.Or(os.MkdirAll(folder, 0o700), os.WriteFile(fileOf(p.name, keysFolder, daemon+".pem"), p.keys[daemon], 0o600))
}

// startAll starts daemons together, as each waits for those that it needs.
func (r *record) startAll(ctx context.Context, names []string) ([]process, error) {
	group, ctx := errgroup.WithContext(ctx)
	started := make([]process, len(names))
	for i, name := range names {
		group.Go(func() (err error) {
			started[i], err = start(ctx, r.Name, name, daemonNamespace(r.Name, r.Spread))
			return err
		})
	}
	return started, group.Wait()
}

// start returns once a daemon is ready. It outlives this process.
func start(ctx context.Context, lab, name, namespace string) (process, error) {
	log, err := os.OpenFile(fileOf(lab, name+".log"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return process{}, err
	}
	defer log.Close()
	ready, readyWriter, err := os.Pipe()
	if err != nil {
		return process{}, err
	}
	defer ready.Close()
	cmd := daemonRoles[name].Command(context.WithoutCancel(ctx), "--config", fileOf(lab, name+".yaml"))
	cmd.Env, cmd.Dir, cmd.Stdout, cmd.Stderr = append(cmd.Env, marker(lab)), "/", log, log
	cmd.ExtraFiles, cmd.SysProcAttr = []*os.File{readyWriter}, &syscall.SysProcAttr{Setsid: true}
	if err := errors.Join(netns.DoOrHere(namespace, cmd.Start), readyWriter.Close()); err != nil {
		return process{}, fmt.Errorf("start %s: %w", name, err)
	}
	started := identify(cmd.Process.Pid)
	ctx, cancel := context.WithTimeout(ctx, startPatience)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = cmd.Process.Kill() })()
	if _, err := io.ReadFull(ready, make([]byte, 1)); err != nil {
		exit := cmd.Wait()
		said, _ := os.ReadFile(log.Name()) // the exit status is all there is without it
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			return process{}, fmt.Errorf("%s was not ready in %v: check that port %d of the first machine can be reached. %s", name, startPatience, service.DefaultPort, said[max(0, len(said)-300):])
		}
		lines := strings.Split(string(said), "volur: ")
		return process{}, fmt.Errorf("%s did not start (%w): %s", name, exit, strings.TrimSpace(lines[len(lines)-1]))
	}
	go func() { _ = cmd.Wait() }() // so that it leaves no zombie if we outlive it
	return started, nil
}

// Restart ends the named daemons if they run, and starts them and any that have died. It returns those it started.
func (l *Lab) Restart(ctx context.Context, names ...string) ([]string, error) {
	var known []string
	for _, p := range l.parts {
		known = append(known, l.daemonsOn(p.name)...)
	}
	known = slices.Compact(slices.Sorted(slices.Values(known)))
	for _, name := range names {
		if !slices.Contains(known, name) {
			return nil, input.Unknown("daemon", name, known)
		}
	}
	byMachine, err := restart(ctx, l, names)
	started := []string{}
	for _, p := range l.parts {
		for _, name := range byMachine[p.name] {
			started = append(started, strings.TrimSuffix(name+" on "+p.name, " on "))
		}
	}
	return started, err
}

var restart = NewErrand("restart", restartHere)

func restartHere(ctx context.Context, l *Lab, names []string) ([]string, error) {
	lock, err := lockFolder(l.Name)
	if err != nil {
		return nil, err
	}
	defer lock.Close()
	r, err := loadRecord(fileOf(l.Name))
	if err != nil {
		return nil, err
	}
	var ending, living []process
	starting := []string{}
	for i, name := range r.daemonsOn(r.Part) {
		pid, listens := localapi.Listener(socketOf(l.Name, name))
		if listens && !slices.Contains(names, name) {
			living = append(living, identify(pid))
			continue
		}
		// The recorded one may be dying still, and hold what its successor needs.
		starting, ending, living = append(starting, name), append(ending, identify(pid), r.Daemons[i]), append(living, process{})
	}
	if _, err := end(ending); err != nil {
		return nil, err
	}
	started, err := r.startAll(ctx, starting)
	for i, name := range starting {
		living[slices.Index(r.daemonsOn(r.Part), name)] = started[i]
	}
	r.Daemons = living
	return starting, cmp.Or(err, r.startSupervisor(), r.save())
}
