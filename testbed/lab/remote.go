package lab

import (
	"bytes"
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

	"github.com/vishvananda/netlink"

	"volur/internal/input"
	"volur/internal/machine"
	"volur/internal/machine/reexec"
	"volur/switchd/underlay"
	"volur/testbed/fleet"
	"volur/topo/format"
)

// partRole is what runs on each machine of a spread lab. Its arguments are a verb and the lab's name.
const partRole reexec.Role = "part"

var _ = reexec.Register(string(partRole), func(ctx context.Context, args []string) error {
	switch verb, name := args[0], args[1]; verb {
	case "up":
		return raisePart(ctx, name, fleet.Answering())
	case "down":
		_, missing := os.Stat(fileOf(name))
		if id, _ := os.ReadFile(fileOf(name, idFile)); missing == nil && string(id) != args[2] {
			return nil // it is another lab of that name
		}
		return downHere(name)
	case "relay":
		return relay(socketOf(name, args[2]))
	case "exec":
		return execUntilHangUp(name, args[2], args[3:])
	}
	return fmt.Errorf("a part cannot %s", args[0])
})

type partOrder struct {
	Topology []byte
	Options  Options
	Spread   *spread
	Part     int
	// Keys is by daemon.
	Keys map[string][]byte
}

func raisePart(ctx context.Context, name string, talk *fleet.Talk) error {
	var m fleet.Machine
	if err := cmp.Or(talk.Receive(&m), machine.RequireRoot(), checkKernel()); err != nil {
		return err
	}
	if _, err := os.Stat(fileOf(name)); err == nil {
		return input.Errorf("it has a lab %s already: remove that with `volur down` where it was raised, or name this one with --lab", name)
	}
	address, err := addressOf(m)
	if err == nil {
		err = talk.Send(address)
	}
	if err == nil {
		err = survey(ctx, talk, address)
	}
	var order partOrder
	if err != nil {
		return err
	} else if err := talk.Receive(&order); err != nil {
		return err
	}
	t, err := format.Read("the lab's topology", bytes.NewReader(order.Topology))
	if err != nil {
		return err
	}
	p, err := newPlan(t, order.Options, order.Spread, order.Part)
	if err != nil {
		return err
	}
	p.keys = order.Keys
	if _, err := p.up(talk.UntilHangUp(ctx), true); err != nil {
		return err
	}
	return talk.Send(p.machineWarnings())
}

// addressOf returns the address for a machine's tunnels. An interface that a manifest names is found by
// its MAC address, as the kernel's names for them are not the manifest's.
func addressOf(m fleet.Machine) (netip.Addr, error) {
	links, err := netlink.LinkList()
	if err != nil {
		return netip.Addr{}, err
	}
	hasMAC := false
	for _, link := range links {
		if m.MAC != "" && link.Attrs().HardwareAddr.String() != m.MAC {
			continue
		}
		hasMAC = true
		addrs := addrsOn(link)
		if len(addrs) == 0 || m.Address.IsValid() && !slices.Contains(addrs, m.Address) {
			continue
		}
		controlInterface, _ := os.ReadFile("/var/emulab/boot/controlif") // only CloudLab and its kin have it
		if m.MAC != "" && (slices.Contains(addrs, m.Control) || underlay.HasDefaultRoute(link.Attrs().Index)) || strings.TrimSpace(string(controlInterface)) == link.Attrs().Name {
			return netip.Addr{}, input.Errorf("%s is on the control network, which must carry no lab's traffic: give the nodes a LAN of their own, and list their addresses on that", link.Attrs().Name)
		}
		return cmp.Or(m.Address, addrs[0]), nil
	}
	switch {
	case !hasMAC:
		return netip.Addr{}, input.Errorf("no interface has the MAC address %s: give the manifest of this experiment", m.MAC)
	case m.Address.IsValid():
		return netip.Addr{}, input.Errorf("its interface for tunnels lacks the address %v: add that, or list one that it has", m.Address)
	}
	return netip.Addr{}, input.Errorf("the interface with the MAC address %s has no IPv4 address: give it one", m.MAC)
}

func addrsOn(link netlink.Link) (addrs []netip.Addr) {
	listed, _ := netlink.AddrList(link, netlink.FAMILY_V4) // as many as could be listed
	for _, addr := range listed {
		parsed, _ := netip.AddrFromSlice(addr.IP)
		addrs = append(addrs, parsed.Unmap())
	}
	return addrs
}

// relay says whether a daemon listens, and then joins its socket to standard input and output.
func relay(socket string) error {
	conn, err := net.Dial("unix", socket)
	if err != nil {
		_, err = os.Stdout.WriteString("-")
		return err
	}
	if _, err := os.Stdout.WriteString("+"); err != nil {
		return err
	}
	go func() {
		_, _ = io.Copy(conn, os.Stdin)
		_ = conn.Close()
	}()
	_, err = io.Copy(os.Stdout, conn)
	if errors.Is(err, net.ErrClosed) {
		return nil
	}
	return err
}
