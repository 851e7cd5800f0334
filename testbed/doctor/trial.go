package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"volur/internal/input/units"
	"volur/testbed/bulk"
	"volur/testbed/lab"
)

// A trial is what was seen in running TCP across a small lab.
type trial struct {
	goodput units.Rate
	// modes names the modes of the lab's ports.
	modes        string
	backPressure bool
	// containerErr is why no container could be made on a host.
	containerErr error
}

// checkTrialLabs runs a lab on each kind of host port. The one on AF_XDP tests namespaces, veth, XDP, AF_XDP and
// checksums all at once.
func checkTrialLabs(ctx context.Context) []Check {
	xdp, xdpErr := runTrial(ctx, lab.HostPortXDP, "unlimited")
	detail := fmt.Sprintf("TCP crosses it at %.1f Gbit/s unshaped; AF_XDP is in %s mode",
		float64(xdp.goodput)/1e9, xdp.modes)

	// Only a link with a rate slows its host.
	offloaded, offloadErr := runTrial(ctx, lab.HostPortOffload, "1Gbit")
	return []Check{
		passed("trial lab", detail).failIf(xdpErr),
		checkHostPorts(offloadErr, xdp.backPressure || offloaded.backPressure),
		checkContainers(cmp.Or(xdpErr, xdp.containerErr)),
	}
}

// checkContainers only warns, since only hosts with an image need containers.
func checkContainers(err error) Check {
	if err != nil {
		return Check{Name: "containers", Status: Warning, Detail: err.Error()}
	}
	return passed("containers", "runc makes them, so hosts can have images")
}

// checkHostPorts only warns, since labs run on AF_XDP with neither offloads nor back-pressure.
func checkHostPorts(offloadErr error, hasBackPressure bool) Check {
	check := passed("host ports", "offloaded ports work")
	if offloadErr != nil {
		check.Status = Warning
		check.Detail = fmt.Sprintf("offloaded ports do not work (%v), so use `up --host-port xdp`", offloadErr)
	}
	if hasBackPressure {
		check.Detail += "; back-pressure works"
		return check
	}
	check.Detail += "; no trial lab had back-pressure"
	return check.warnIf(true, "it needs CONFIG_MACVLAN and CONFIG_NET_SCH_HTB")
}

func runTrial(ctx context.Context, hostPort, rate string) (_ trial, err error) {
	options := lab.Options{Name: fmt.Sprint("doctor-", os.Getpid()), HostPort: hostPort, Rate: rate}
	l, err := lab.Up(ctx, "leafspine:2,1,1", options)
	if err != nil {
		return trial{}, err
	}
	defer func() { err = errors.Join(err, lab.Down(l.Name)) }()

	flow, err := bulk.Start(ctx, l, "h1", "h2", 0)
	if err != nil {
		return trial{}, fmt.Errorf("TCP does not connect across it: %w", err)
	}
	defer flow.Close()

	goodput, goodputErr := bulk.Goodput(ctx, time.Second/2, flow)
	status, statusErr := l.Status(ctx)
	if err := errors.Join(goodputErr, statusErr); err != nil {
		return trial{}, err
	}
	if goodput == 0 {
		return trial{}, errors.New("TCP connects across it, but carries no data")
	}
	result := trial{goodput: goodput, modes: lab.Modes(status.Modes), backPressure: l.BackPressure}
	if hostPort == lab.HostPortXDP {
		result.containerErr = l.TryContainer("h1")
	}
	return result, nil
}
