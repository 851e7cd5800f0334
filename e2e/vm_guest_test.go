//go:build vm

package e2e

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"volur/dataplane/packet"
	"volur/internal/machine"
	"volur/internal/machine/netns"
	"volur/internal/machine/reexec"
)

// The code in this file runs inside the virtual machine, whose init is the test binary itself.

const (
	echoPort  = "7000"
	gretapKey = 77

	guestBinary = "/bin/volur"
	// guestSources stands for the top of the repository, so that tests find the examples where they expect them.
	guestSources = "/src"
	// guestPassed is what a guest prints last if all of its tests have passed.
	guestPassed = "The guest's tests have passed."
)

var guestRole = reexec.Register("guest", runGuest)

// runGuest is the init of a guest. With the argument "tests" it runs this package's tests, with the flags that follow.
// Otherwise the guest acts as host b. With "daemons" it runs switchd and hostd. With "gre" or "udp" it joins the lab
// through Linux's own gretap device, with that encapsulation.
func runGuest(ctx context.Context, args []string) error {
	fmt.Println("Linux", machine.Kernel())
	if err := setUpGuest(); err != nil {
		return err
	}

	mode := args[0]
	if mode == "tests" {
		return runGuestTests(args[1:])
	}
	// There is no udev to load the NICs' drivers.
	if err := inGuest("modprobe", "--all", "virtio_pci", "virtio_net", "fou").Run(); err != nil {
		return err
	}
	if mode == "daemons" {
		return runGuestDaemons(ctx)
	}
	err := startGretap(mode)
	<-ctx.Done()
	return err
}

// setUpGuest does what systemd would. It loads no module, since on a real machine they load when they are first used.
func setUpGuest() error {
	mounts := map[string]string{"/proc": "proc", "/sys": "sysfs", "/dev": "devtmpfs", "/run": "tmpfs", "/tmp": "tmpfs"}
	for folder, kind := range mounts {
		if err := errors.Join(os.MkdirAll(folder, 0o755), unix.Mount(kind, folder, kind, 0, "")); err != nil {
			return err
		}
	}

	const tunMajor, tunMinor = 10, 200
	return errors.Join(
		os.Setenv("PATH", "/bin"),
		os.Mkdir("/dev/net", 0o755),
		unix.Mknod("/dev/net/tun", unix.S_IFCHR|0o666, int(unix.Mkdev(tunMajor, tunMinor))),
	)
}

// inGuest prepares a command that prints to the console.
func inGuest(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Stdout = os.Stdout
	cmd.Stderr = os.Stdout
	return cmd
}

// runGuestTests runs the test binary again as what it is, and then ends the guest.
func runGuestTests(flags []string) error {
	tests := inGuest("/init", flags...)
	tests.Dir = guestSources + "/e2e"
	// As in CI, a test that lacks a tool must fail and not skip.
	tests.Env = append(os.Environ(), binaryVariable+"="+guestBinary, "CI=1")
	if err := os.MkdirAll(tests.Dir, 0o755); err != nil {
		return err
	}
	if tests.Run() == nil {
		fmt.Println(guestPassed)
	}
	const tcdrain = 1 // This argument makes TCSBRK wait until the console has sent everything.
	_ = unix.IoctlSetInt(unix.Stdout, unix.TCSBRK, tcdrain)
	return unix.Reboot(unix.LINUX_REBOOT_CMD_RESTART)
}

func startGretap(encapsulation string) error {
	gretap := &netlink.Gretap{
		LinkAttrs: netlink.LinkAttrs{Name: "tunnel", MTU: 1400},
		Local:     net.IP{198, 51, 100, 2},
		Remote:    net.IP{198, 51, 100, 1},
		IKey:      gretapKey,
		OKey:      gretapKey,
		PMtuDisc:  1,
	}
	var err error
	if encapsulation == "udp" {
		gretap.EncapType = uint16(netlink.FOU)
		gretap.EncapDport = packet.GREPort
		err = netlink.FouAdd(netlink.Fou{
			Family:    unix.AF_INET,
			Port:      packet.GREPort,
			Protocol:  unix.IPPROTO_GRE,
			EncapType: netlink.FOU_ENCAP_DIRECT,
		})
	}
	return errors.Join(
		err,
		configureInterface("eth0", "198.51.100.2/24", nil),
		netlink.LinkAdd(gretap),
		serveAsHostB("tunnel"),
	)
}

// configureInterface sets an interface up. It adds the address and a default route by the gateway, if they are given.
func configureInterface(name, address string, gateway net.IP) error {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return err
	}
	err = netlink.LinkSetUp(link)
	if address != "" {
		addr, _ := netlink.ParseAddr(address)
		err = errors.Join(err, netlink.AddrAdd(link, addr))
	}
	if gateway != nil {
		err = errors.Join(err, netlink.RouteAdd(&netlink.Route{Gw: gateway}))
	}
	return err
}

// serveAsHostB gives an interface the address of host b, and starts a TCP echo server.
func serveAsHostB(name string) error {
	listener, err := net.Listen("tcp4", ":"+echoPort)
	err = errors.Join(err, configureInterface(name, "10.0.2.2/24", net.IP{10, 0, 2, 1}))
	if err != nil {
		fmt.Println(err)
		return err
	}
	go serveEach(listener, func(conn net.Conn) {
		// The wrappers make io.Copy use plain reads and writes, and not splice.
		_, _ = io.Copy(struct{ io.Writer }{conn}, struct{ io.Reader }{conn})
	})
	return nil
}

// runGuestDaemons makes a namespace for host b, and runs switchd and hostd until ctx ends.
func runGuestDaemons(ctx context.Context) error {
	err := errors.Join(netns.Prepare(), netns.Create("b", func() error { return nil }))
	if err != nil {
		return err
	}
	namespace, err := os.Open(netns.Path("b"))
	if err != nil {
		return err
	}

	// eth0 is the management link, eth1 and eth2 lead to switch s1, and port leads to host b.
	err = errors.Join(
		netlink.LinkAdd(&netlink.Veth{
			LinkAttrs:     netlink.LinkAttrs{Name: "port"},
			PeerName:      "eth0",
			PeerNamespace: netlink.NsFd(namespace.Fd()),
		}),
		configureInterface("eth0", "169.254.76.2/24", nil),
		configureInterface("eth1", "", nil),
		configureInterface("eth2", "", nil),
		configureInterface("port", "", nil),
		netns.Do("b", func() error { return errors.Join(turnOffOffloads("eth0"), serveAsHostB("eth0")) }),
	)
	for _, daemon := range []string{"switchd", "hostd"} {
		err = errors.Join(err, inGuest(guestBinary, daemon, "--config", "/"+daemon+".yaml").Start())
	}
	if err != nil {
		return err
	}

	if err := netns.Do("b", reportFilters); err != nil {
		return err
	}
	<-ctx.Done()
	return nil
}

// reportFilters prints the number of tc filters on eth0 to the console, until hostd has attached both of its own.
// With tcx there are none, and it never returns.
func reportFilters() error {
	for {
		link, err := netlink.LinkByName("eth0")
		if err != nil {
			return err
		}
		ingress, _ := netlink.FilterList(link, netlink.HANDLE_MIN_INGRESS)
		egress, _ := netlink.FilterList(link, netlink.HANDLE_MIN_EGRESS)
		filters := len(ingress) + len(egress)
		if filters > 0 {
			fmt.Println("tc filters on b:", filters)
		}
		if filters >= 2 {
			return nil
		}
		time.Sleep(200 * time.Millisecond)
	}
}
