// Package machine reports on the machine that Volur runs on: its kernel, CPUs, memory and network interfaces.
// It also places threads on the CPUs.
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

// RequireRoot returns an error unless the process runs as root.
func RequireRoot() error {
	if os.Geteuid() != 0 {
		return input.Errorf("this needs root, for namespaces and XDP: run it with sudo")
	}
	return nil
}

// GiveToSudoer makes the user who ran sudo, if there is one, the owner of a folder and everything in it.
// It does not follow symbolic links.
func GiveToSudoer(folder string) {
	user, userErr := strconv.Atoi(os.Getenv("SUDO_UID"))
	group, groupErr := strconv.Atoi(os.Getenv("SUDO_GID"))
	if userErr != nil || groupErr != nil {
		return
	}
	_ = filepath.WalkDir(folder, func(path string, _ fs.DirEntry, _ error) error {
		_ = os.Lchown(path, user, group) // A file that stays root's can still be read.
		return nil
	})
}

// Kernel returns the kernel's release, such as 6.1.0-18-amd64.
func Kernel() string {
	var name unix.Utsname
	_ = unix.Uname(&name) // This cannot fail.
	return unix.ByteSliceToString(name.Release[:])
}

// RequireKernel returns an error if a kernel release is older than major.minor.
// The error says that purpose, such as "labs", needs that version.
func RequireKernel(release string, major, minor int, purpose string) error {
	var hasMajor, hasMinor int
	if _, err := fmt.Sscanf(release, "%d.%d", &hasMajor, &hasMinor); err != nil {
		return nil //nolint:nilerr // An odd release need not be old, and the kernel will refuse what it lacks.
	}
	if hasMajor < major || hasMajor == major && hasMinor < minor {
		return input.Errorf("Linux %s is too old for %s: boot %d.%d or later", release, purpose, major, minor)
	}
	return nil
}

// HasExpeditedRCU reports whether the kernel hurries its RCU grace periods, so that waiting for one costs little.
func HasExpeditedRCU() bool {
	isOn := func(setting string) bool {
		text, _ := os.ReadFile("/sys/kernel/" + setting)
		return strings.TrimSpace(string(text)) == "1"
	}
	return isOn("rcu_expedited") && !isOn("rcu_normal")
}

// Sysctl returns the value of a sysctl, such as "net/core/rmem_max", or "" if the kernel has no such setting.
func Sysctl(name string) string {
	text, _ := os.ReadFile("/proc/sys/" + name)
	return strings.TrimSpace(string(text))
}

// IntSysctl is Sysctl for a number. It returns 0 if the kernel has no such setting.
func IntSysctl(name string) int {
	value, _ := strconv.Atoi(Sysctl(name))
	return value
}

// ProcValue reads a file of "key: value" lines, such as /proc/meminfo, and returns the first value for key, or "".
func ProcValue(file, key string) string {
	text, _ := os.ReadFile(file)
	for line := range strings.Lines(string(text)) {
		if name, value, _ := strings.Cut(line, ":"); strings.TrimSpace(name) == key {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// AvailableMemory returns the bytes of memory that are available, or 0 if the kernel does not say.
func AvailableMemory() int64 {
	kilobytes, _ := strconv.ParseInt(strings.TrimSuffix(ProcValue("/proc/meminfo", "MemAvailable"), " kB"), 10, 64)
	return kilobytes << 10
}

// OpenFileLimit returns the hard limit on the number of files that the process may have open.
func OpenFileLimit() uint64 {
	var limit unix.Rlimit
	_ = unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) // This cannot fail.
	return limit.Max
}
