package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"volur/hostd"
	"volur/internal/machine/netns"
	"volur/internal/machine/reexec"
	"volur/service"
	"volur/service/keys"
	"volur/switchd"
	"volur/switchd/agent"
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
	configs := map[string][]byte{"switchd": p.config.YAML(topologyFile), "service": p.service.YAML(topologyFile), "hostd": p.hostd.YAML()}
	names := r.daemonsOn(r.Part)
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
	cmd.Env = append(cmd.Env, marker(lab))
	cmd.Dir = "/"
	cmd.Stdout = log
	cmd.Stderr = log
	cmd.ExtraFiles = []*os.File{readyWriter}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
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
