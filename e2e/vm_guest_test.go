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

const echoPort, gretapKey = "7000", 77

// guestRole is the init of a guest, which is host b. Its argument is "daemons", or the encapsulation of a gretap.
var guestRole = reexec.Register("guest", func(ctx context.Context, args []string) error {
	fmt.Println("Linux", machine.Kernel())
	for folder, kind := range map[string]string{"/proc": "proc", "/sys": "sysfs", "/dev": "devtmpfs", "/run": "tmpfs"} {
		if err := errors.Join(os.MkdirAll(folder, 0o755), unix.Mount(kind, folder, kind, 0, "")); err != nil {
			return err
		}
	}
	for _, name := range guestModules {
		if image, err := os.ReadFile("/" + name + ".ko"); err == nil {
			if err := unix.InitModule(image, ""); err != nil {
				return fmt.Errorf("load %s: %w", name, err)
			}
		}
	}
	if args[0] == "daemons" {
		return runGuestDaemons(ctx)
	}
	gretap := &netlink.Gretap{LinkAttrs: netlink.LinkAttrs{Name: "tunnel", MTU: 1400}, Local: net.IP{198, 51, 100, 2}, Remote: net.IP{198, 51, 100, 1}, IKey: gretapKey, OKey: gretapKey, PMtuDisc: 1}
	var err error
	if args[0] == "udp" {
		gretap.EncapType = uint16(netlink.FOU)
		gretap.EncapDport = packet.GREPort
		err = netlink.FouAdd(netlink.Fou{Family: unix.AF_INET, Port: packet.GREPort, Protocol: unix.IPPROTO_GRE, EncapType: netlink.FOU_ENCAP_DIRECT})
	}
	return errors.Join(err, configure("eth0", "198.51.100.2/24", nil), netlink.LinkAdd(gretap), beHostB("tunnel"), wait(ctx))
})

func wait(ctx context.Context) error {
	<-ctx.Done()
	return nil
}

func configure(name, address string, gateway net.IP) error {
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

// beHostB gives an interface b's address, and echoes what comes to it.
func beHostB(name string) error {
	listener, err := net.Listen("tcp4", ":"+echoPort)
	err = errors.Join(err, configure(name, "10.0.2.2/24", net.IP{10, 0, 2, 1}))
	if err != nil {
		fmt.Println(err)
		return err
	}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() { _, _ = io.Copy(struct{ io.Writer }{conn}, struct{ io.Reader }{conn}) }()
		}
	}()
	return nil
}

func runGuestDaemons(ctx context.Context) error {
	err := errors.Join(netns.Prepare(), netns.Create("b", func() error { return nil }))
	b, openErr := os.Open(netns.Path("b"))
	err = errors.Join(err, openErr)
	if err != nil {
		return err
	}
	err = errors.Join(
		netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "port"}, PeerName: "eth0", PeerNamespace: netlink.NsFd(b.Fd())}),
		configure("eth0", "169.254.76.2/24", nil), configure("eth1", "", nil), configure("eth2", "", nil), configure("port", "", nil),
		netns.Do("b", func() error { return errors.Join(turnOffOffloads("eth0"), beHostB("eth0")) }),
	)
	for _, daemon := range []string{"switchd", "hostd"} {
		cmd := exec.Command("/volur", daemon, "--config", "/"+daemon+".yaml")
		cmd.Stdout, cmd.Stderr = os.Stdout, os.Stdout
		err = errors.Join(err, cmd.Start())
	}
	for filters := 0; filters < 2 && err == nil; time.Sleep(200 * time.Millisecond) {
		err = netns.Do("b", func() error {
			link, err := netlink.LinkByName("eth0")
			in, _ := netlink.FilterList(link, netlink.HANDLE_MIN_INGRESS)
			out, _ := netlink.FilterList(link, netlink.HANDLE_MIN_EGRESS)
			filters = len(in) + len(out)
			if filters > 0 {
				fmt.Println("tc filters on b:", filters)
			}
			return err
		})
	}
	if err != nil {
		return err
	}
	return wait(ctx)
}
