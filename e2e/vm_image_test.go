//go:build vm

package e2e

import (
	"bytes"
	"fmt"
	"io/fs"
	"maps"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// guestFiles is the root file system of a virtual machine. It has the content of each file, by its absolute path.
type guestFiles map[string]string

// newGuestFiles returns what every guest needs: the test binary as its init, volur, and a kernel's modules with the
// modprobe that loads them on demand.
func newGuestFiles(t *testing.T, series string) guestFiles {
	files := guestFiles{
		"/init":          readFile(t, "/proc/self/exe"),
		guestBinary:      readFile(t, binary),
		"/etc/hosts":     "127.0.0.1 localhost\n",
		"/etc/host.conf": "multi on\n", // Without it, a name has only its first address.
		"/etc/passwd":    "root:x:0:0::/:/bin/sh\n",
	}
	files.addFolder(t, filepath.Join(kernelFolder, series, "lib/modules"), "/lib/modules")
	files.addPrograms(t, "modprobe")
	files["/sbin/modprobe"] = files["/bin/modprobe"] // That is where the kernel looks.
	return files
}

// addFolder copies the files below a folder of this machine.
func (files guestFiles) addFolder(t *testing.T, from, to string) {
	must(t, filepath.WalkDir(from, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			files[to+strings.TrimPrefix(path, from)] = readFile(t, path)
		}
		return err
	}))
}

// addPrograms copies programs of this machine to /bin, and their shared libraries to where they are here.
func (files guestFiles) addPrograms(t *testing.T, names ...string) {
	absolutePath := regexp.MustCompile(`/\S+`)
	for _, name := range names {
		path, err := exec.LookPath(name)
		must(t, err)
		files["/bin/"+name] = readFile(t, path)
		for _, library := range absolutePath.FindAllString(finish(t, command(t, "ldd", path)).out, -1) {
			files[library] = readFile(t, library)
		}
	}
}

// initramfs returns the files as an archive in cpio's "newc" format. Only root may read its files, as keys demand.
func (files guestFiles) initramfs() []byte {
	var b bytes.Buffer
	padToWord := func() { b.Write(make([]byte, -b.Len()&3)) }
	add := func(name string, kind int, content string) {
		inode := b.Len()
		b.WriteString("070701")
		fmt.Fprintf(&b, "%08x%08x", inode, kind|0o700)
		fmt.Fprintf(&b, "%016x%08x%08x", 0, 1, 0)     // owner and group, number of links, time
		fmt.Fprintf(&b, "%08x%032x", len(content), 0) // size, device numbers
		fmt.Fprintf(&b, "%08x%08x", len(name)+1, 0)   // size of the name, checksum
		b.WriteString(name + "\x00")
		padToWord()
		b.WriteString(content)
		padToWord()
	}
	for _, folder := range files.folders() {
		add(folder, unix.S_IFDIR, "")
	}
	for path, content := range files {
		add(path, unix.S_IFREG, content)
	}
	add("TRAILER!!!", 0, "")
	return b.Bytes()
}

// folders lists the folders that the files lie in, each after its parent.
func (files guestFiles) folders() []string {
	folders := map[string]bool{}
	for path := range files {
		for folder := filepath.Dir(path); folder != "/"; folder = filepath.Dir(folder) {
			folders[folder] = true
		}
	}
	return slices.Sorted(maps.Keys(folders))
}
