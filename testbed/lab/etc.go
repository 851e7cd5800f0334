package lab

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"volur/topo/graph"
)

// writeEtc writes the files by which hosts find each other, and traceroute names switches.
func writeEtc(lab string, t *graph.Topology) error {
	if err := os.Mkdir(fileOf(lab, etcFolder), 0o700); err != nil {
		return err
	}
	var errs []error
	for name, content := range map[string][]byte{
		"hosts": hostsFile(t),
		// An unknown name fails at once, and no query crosses the fabric.
		"resolv.conf": []byte("nameserver 127.0.0.1\noptions attempts:1 timeout:1\n"),
		// A name means IPv4 unless IPv6 is asked for, as in `volur predict`.
		"gai.conf": []byte("precedence ::ffff:0:0/96 100\n"),
	} {
		path := fileOf(lab, etcFolder, name)
		errs = append(errs, os.WriteFile(path, content, 0o600), os.Chmod(path, 0o644)) // for programs that drop root, whatever the umask
	}
	return errors.Join(errs...)
}

func hostsFile(t *graph.Topology) []byte {
	b := bytes.NewBufferString("127.0.0.1 localhost\n::1 localhost\n")
	add := func(addrs graph.Addrs, name string) {
		fmt.Fprintf(b, "%v %s\n%v %[2]s\n", addrs.V4, strings.ReplaceAll(name, " ", "-"), addrs.V6)
	}
	for i, host := range t.Hosts {
		add(t.HostAddrs(i), host.Name)
	}
	for i, sw := range t.Switches {
		add(t.SwitchAddrs(i), sw.Name)
		for _, port := range sw.FabricPorts() {
			add(t.PortAddrs(i, port), sw.Name)
		}
	}
	return b.Bytes()
}

// mountEtc lays the lab's files over those of the machine that exist, in the calling thread's mount namespace.
func mountEtc(lab string) error {
	files, err := os.ReadDir(fileOf(lab, etcFolder))
	for _, file := range files {
		mountErr := unix.Mount(fileOf(lab, etcFolder, file.Name()), "/etc/"+file.Name(), "none", unix.MS_BIND, "")
		if mountErr != nil && !errors.Is(mountErr, unix.ENOENT) {
			return fmt.Errorf("mount the host's /etc/%s: %w", file.Name(), mountErr)
		}
	}
	return err
}
