// Package keeper sets up the hosts that have settings of their own, and runs their commands and containers.
//
// The keeper is one process for each lab that has any commands. It keeps their output and exit statuses, and starts
// them again after a fault.
package keeper

import (
	"context"
	"errors"
	"fmt"
	"os"

	"volur/internal/input"
	"volur/internal/machine/cgroup"
	"volur/switchd/hostfault"
	"volur/testbed/image"
	"volur/testbed/lab/internal/container"
	"volur/testbed/lab/internal/hostfiles"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/plan"
)

// Resolve checks what a plan's hosts need of this machine, fetches their images, and returns those with settings.
// It changes nothing but the cache of images.
func Resolve(ctx context.Context, p *plan.Plan) (hosts []hostfiles.Host, err error) {
	for _, host := range p.HostsWithRuntime() {
		h := hostfiles.Host{Lab: p.Name, Name: host.Name, Runtime: host.Runtime}
		if err := check(h); err != nil {
			return nil, err
		}
		hosts = append(hosts, h)
	}

	// Fetching may take long, so it comes after all other checks.
	for i := range hosts {
		if hosts[i].IsContainer() {
			if err := fetch(ctx, p, &hosts[i]); err != nil {
				return nil, fmt.Errorf("host %s: %w", hosts[i].Name, err)
			}
		}
	}
	return hosts, nil
}

func check(h hostfiles.Host) error {
	if h.IsContainer() {
		if err := container.CheckRunc(); err != nil {
			return err
		}
	}
	if needsGroup(h) {
		if err := cgroup.Check(); err != nil {
			return err
		}
	}
	return h.CheckMounts()
}

func needsGroup(h hostfiles.Host) bool { return h.HasCommand() || h.CPUs > 0 || h.Memory > 0 }

// fetch gives a host its image and its user.
func fetch(ctx context.Context, p *plan.Plan, h *hostfiles.Host) (err error) {
	if p.Images[h.Image] == nil {
		var options image.Options
		if p.ImageProgress != nil {
			options.Progress = func(done, total int64) { p.ImageProgress(h.Image, done, total) }
		}
		fetched, err := image.Fetch(ctx, h.Image, options)
		if err != nil {
			return err
		}
		p.Images[h.Image] = &fetched
	}
	h.Fetched = *p.Images[h.Image]
	h.Account, err = h.Fetched.LookUpUser(h.Fetched.User)
	if err != nil {
		return input.Errorf("image %s: %w", h.Image, err)
	}
	return nil
}

// Prepare makes the files, mounts and cgroups of hosts that have their namespaces. It starts nothing.
func Prepare(hosts []hostfiles.Host) error {
	for _, h := range hosts {
		if needsGroup(h) {
			h.Cgroup = hostfault.Group(h.Namespace()).Path()
		}
		if err := prepare(h); err != nil {
			return fmt.Errorf("set up host %s: %w", h.Name, err)
		}
	}
	return nil
}

func prepare(h hostfiles.Host) error {
	if err := hostfiles.Mount(h.Lab); err != nil {
		return err
	}
	if err := h.Save(); err != nil {
		return err
	}
	if err := errors.Join(h.MakePrivateFolders(), makeGroup(h)); err != nil || !h.IsContainer() {
		return err
	}
	return container.Prepare(h)
}

func makeGroup(h hostfiles.Host) error {
	if h.Cgroup == "" {
		return nil
	}
	group := cgroup.At(h.Cgroup)
	err := group.Make()
	if err == nil && h.CPUs > 0 {
		err = group.LimitCPUs(h.CPUs)
	}
	if err == nil && h.Memory > 0 {
		err = group.LimitMemory(h.Memory)
	}
	return err
}

// TryContainer makes a container from an empty image, on a plain host of a lab that is about to be taken down.
func TryContainer(lab, host string) error {
	h := hostfiles.Host{Lab: lab, Name: host}
	h.Image = "empty"
	h.Fetched.Root = naming.File(lab, h.Image)
	h.Cgroup = hostfault.Group(h.Namespace()).Path()
	if err := check(h); err != nil {
		return err
	}
	if err := os.Mkdir(h.Fetched.Root, 0o700); err != nil {
		return err
	}
	if err := prepare(h); err != nil {
		return err
	}
	return container.StartIdle(h)
}
