// Package machine tells what the machine that we run on is and allows.
package machine

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"volur/internal/input"
)

// RequireRoot refuses a user who is not root.
func RequireRoot() error {
	if os.Geteuid() != 0 {
		return input.Errorf("this needs root, for namespaces and XDP: run it with sudo")
	}
	return nil
}

// GiveToSudoer has a folder and all in it belong to the user who ran sudo, if there is one. It follows no link.
func GiveToSudoer(folder string) {
	user, userErr := strconv.Atoi(os.Getenv("SUDO_UID"))
	group, groupErr := strconv.Atoi(os.Getenv("SUDO_GID"))
	if userErr != nil || groupErr != nil {
		return
	}
	_ = filepath.WalkDir(folder, func(path string, _ fs.DirEntry, _ error) error {
		_ = os.Lchown(path, user, group) // what stays root's can still be read
		return nil
	})
}

// Kernel returns the kernel's release, like 6.1.0-18-amd64.
func Kernel() string {
	var name unix.Utsname
	_ = unix.Uname(&name) // cannot fail
	return unix.ByteSliceToString(name.Release[:])
}

// RequireKernel refuses a kernel release before major.minor, which purpose needs.
func RequireKernel(release string, major, minor int, purpose string) error {
	var hasMajor, hasMinor int
	if _, err := fmt.Sscanf(release, "%d.%d", &hasMajor, &hasMinor); err != nil {
		return nil //nolint:nilerr // an odd release is no proof of age, and the kernel will refuse what it lacks
	}
	if hasMajor < major || hasMajor == major && hasMinor < minor {
		return input.Errorf("Linux %s is too old for %s: boot %d.%d or later", release, purpose, major, minor)
	}
	return nil
}

// Setting returns a file under /proc/sys, or "" if there is none.
func Setting(name string) string {
	text, _ := os.ReadFile("/proc/sys/" + name)
	return strings.TrimSpace(string(text))
}

// IntSetting returns a number under /proc/sys, or 0 if there is none.
func IntSetting(name string) int {
	value, _ := strconv.Atoi(Setting(name))
	return value
}

// Fact returns the value of the first line of a file like /proc/meminfo that has the key, or "".
func Fact(file, key string) string {
	text, _ := os.ReadFile(file)
	for line := range strings.Lines(string(text)) {
		if name, value, _ := strings.Cut(line, ":"); strings.TrimSpace(name) == key {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// AvailableMemory is in bytes, or 0 if the kernel does not say.
func AvailableMemory() int64 {
	kilobytes, _ := strconv.ParseInt(strings.TrimSuffix(Fact("/proc/meminfo", "MemAvailable"), " kB"), 10, 64)
	return kilobytes << 10
}

// OpenFileLimit is the most files that a process may open.
func OpenFileLimit() uint64 {
	var limit unix.Rlimit
	_ = unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) // cannot fail
	return limit.Max
}
