// Package hostfiles keeps the files of the hosts that have an image, a command or other settings of their own.
//
// They lie in a tmpfs in the lab's folder. Any machine can put an overlay on that, it is not bound by the small size of
// /run, and nothing of it survives a reboot.
package hostfiles

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"

	"golang.org/x/sys/unix"

	"volur/testbed/image"
	"volur/testbed/lab/internal/naming"
	"volur/topo/graph"
)

const hostFile = "host.json"

// Host is all that is needed to run a program on a host. It stays the same while the lab is up.
type Host struct {
	Lab  string
	Name string
	graph.Runtime
	// Cgroup is the path of the host's cgroup, or "" if it needs none.
	Cgroup string
	// Fetched and Account are set only for a host with an image.
	Fetched image.Image
	Account image.Account
}

// IsContainer reports whether the host has an image.
func (h Host) IsContainer() bool { return h.Image != "" }

// HasCommand reports whether the lab starts something on the host.
func (h Host) HasCommand() bool { return h.IsContainer() || len(h.Command.Argv()) > 0 }

// Namespace names the host's network namespace.
func (h Host) Namespace() string { return naming.NodeNamespace(h.Lab, h.Name) }

// Variables returns the environment entries that tell a program where it runs, and then the host's own.
func (h Host) Variables() []string {
	return append([]string{naming.LabVariable + "=" + h.Lab, "VOLUR_HOST=" + h.Name}, h.Env...)
}

// Path returns the path of a file in the host's folder.
func (h Host) Path(file ...string) string {
	return filepath.Join(folder(h.Lab), h.Namespace(), filepath.Join(file...))
}

// PrivateFolder returns what the host sees in place of the folder with an index in Private.
func (h Host) PrivateFolder(index int) string { return h.Path("private" + strconv.Itoa(index)) }

func folder(lab string) string { return naming.File(lab, "hosts") }

// Mount makes the place for a lab's hosts, unless it has one.
func Mount(lab string) error {
	err := os.Mkdir(folder(lab), 0o700)
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	if err == nil {
		err = unix.Mount("volur", folder(lab), "tmpfs", 0, "mode=700")
	}
	if err != nil {
		return fmt.Errorf("mount a tmpfs for the hosts' files: %w", err)
	}
	return nil
}

// Unmount removes the files of a lab's hosts, and all mounts among them.
func Unmount(lab string) error {
	err := unix.Unmount(folder(lab), unix.MNT_DETACH)
	if err != nil && !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.EINVAL) {
		return fmt.Errorf("unmount %s: %w", folder(lab), err)
	}
	return nil
}

// Save makes the host's folder, and writes the host there.
func (h Host) Save() error {
	if err := os.Mkdir(h.Path(), 0o700); err != nil {
		return err
	}
	return WriteJSON(h.Path(hostFile), h)
}

// Load reads a node of a lab. A node without settings has no files, and is returned with only its names.
func Load(lab, node string) (Host, error) {
	h := Host{Lab: lab, Name: node}
	if err := readJSON(h.Path(hostFile), &h); !errors.Is(err, fs.ErrNotExist) {
		return h, err
	}
	return h, nil
}

// WithCommands returns those of a lab's hosts on this machine that have a command or an image.
func WithCommands(lab string) (hosts []Host, err error) {
	files, _ := filepath.Glob(filepath.Join(folder(lab), "*", hostFile)) // A lab's name has no wildcards.
	for _, file := range files {
		var h Host
		if err := readJSON(file, &h); err != nil {
			return nil, err
		}
		if h.HasCommand() {
			hosts = append(hosts, h)
		}
	}
	return hosts, nil
}

// WriteJSON writes a file atomically, so that no reader sees half of it.
func WriteJSON(path string, value any) error {
	text, err := json.Marshal(value)
	if err != nil {
		return err
	}
	if err := os.WriteFile(path+".new", text, 0o600); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

func readJSON(path string, value any) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	return json.Unmarshal(text, value)
}
