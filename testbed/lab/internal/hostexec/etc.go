package hostexec

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"volur/testbed/lab/internal/naming"
	"volur/topo/graph"
)

// WriteEtc writes the files that commands see in place of the machine's files in /etc.
// With them, hosts find each other by name, and traceroute prints the names of switches.
func WriteEtc(lab string, t *graph.Topology) error {
	if err := os.Mkdir(naming.File(lab, naming.EtcFolder), 0o700); err != nil {
		return err
	}
	files := map[string][]byte{
		"hosts": hostsFile(t),
		// The lookup of an unknown name fails at once, and no DNS query crosses the fabric.
		"resolv.conf": []byte("nameserver 127.0.0.1\noptions attempts:1 timeout:1\n"),
		// A name resolves to IPv4 unless the program asks for IPv6, as in `volur predict`.
		"gai.conf": []byte("precedence ::ffff:0:0/96 100\n"),
	}
	for name, content := range files {
		path := naming.File(lab, naming.EtcFolder, name)
		if err := os.WriteFile(path, content, 0o600); err != nil {
			return err
		}
		// Programs that drop root must be able to read the file, whatever the umask is.
		if err := os.Chmod(path, 0o644); err != nil {
			return err
		}
	}
	return nil
}

// hostsFile returns an /etc/hosts with the addresses of all hosts, all switches and the ports between switches.
func hostsFile(t *graph.Topology) []byte {
	file := bytes.NewBufferString("127.0.0.1 localhost\n::1 localhost\n")
	add := func(addrs graph.Addrs, node string) {
		names := strings.Join(naming.LookupNames(node), " ")
		fmt.Fprintf(file, "%v %s\n", addrs.V4, names)
		fmt.Fprintf(file, "%v %s\n", addrs.V6, names)
	}

	for index, host := range t.Hosts {
		add(t.HostAddrs(index), host.Name)
	}
	for index, sw := range t.Switches {
		add(t.SwitchAddrs(index), sw.Name)
		for _, port := range sw.FabricPorts() {
			add(t.PortAddrs(index, port), sw.Name)
		}
	}
	return file.Bytes()
}

// mountOverEtc mounts the entries of a folder over the machine's in /etc, in the calling thread's mount namespace.
// It skips a file that the machine's /etc lacks, since there is nothing to mount it on.
func mountOverEtc(folder string) error {
	files, err := os.ReadDir(folder)
	if err != nil {
		return err
	}
	for _, file := range files {
		source := filepath.Join(folder, file.Name())
		target := "/etc/" + file.Name()
		err := unix.Mount(source, target, "none", unix.MS_BIND, "")
		if err != nil && !errors.Is(err, unix.ENOENT) {
			return fmt.Errorf("mount the host's %s: %w", target, err)
		}
	}
	return nil
}
