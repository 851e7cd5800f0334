package container

import (
	"path"
	"path/filepath"
	"slices"
	"strings"

	"volur/internal/machine"
	"volur/internal/machine/cgroup"
	"volur/internal/machine/netns"
	"volur/testbed/lab/internal/hostfiles"
	"volur/testbed/lab/internal/naming"
)

// An object is a part of config.json, whose form the OCI runtime specification gives.
type object = map[string]any

const defaultPath = "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

// capabilities are those that Docker grants, and NET_ADMIN, because a host's network is its user's to change.
var capabilities = []string{
	"CAP_AUDIT_WRITE", "CAP_CHOWN", "CAP_DAC_OVERRIDE", "CAP_FOWNER", "CAP_FSETID", "CAP_KILL", "CAP_MKNOD",
	"CAP_NET_ADMIN", "CAP_NET_BIND_SERVICE", "CAP_NET_RAW", "CAP_SETFCAP", "CAP_SETGID", "CAP_SETPCAP", "CAP_SETUID",
	"CAP_SYS_CHROOT",
}

// maskedPaths tell of the machine's kernel and hardware, and are hidden as Docker hides them.
var maskedPaths = []string{
	"/proc/acpi", "/proc/asound", "/proc/kcore", "/proc/keys", "/proc/latency_stats", "/proc/sched_debug",
	"/proc/scsi", "/proc/timer_list", "/sys/devices/virtual/powercap", "/sys/firmware",
}

func newConfig(h hostfiles.Host, argv []string) object {
	files := machine.OpenFileLimit()
	return object{
		"ociVersion": "1.0.2",
		"hostname":   h.Name,
		"root":       object{"path": rootFolder},
		"mounts":     mounts(h),
		"process": object{
			"args":         argv,
			"env":          environment(h, nil),
			"cwd":          workingFolder(h),
			"user":         object{"uid": h.Account.UID, "gid": h.Account.GID, "additionalGids": h.Account.Groups},
			"capabilities": object{"bounding": capabilities, "effective": capabilities, "permitted": capabilities},
			"rlimits":      []object{{"type": "RLIMIT_NOFILE", "soft": files, "hard": files}},
		},
		"linux": object{
			"namespaces": []object{
				{"type": "network", "path": netns.Path(h.Namespace())},
				{"type": "pid"}, {"type": "ipc"}, {"type": "uts"}, {"type": "mount"}, {"type": "cgroup"},
			},
			"cgroupsPath":   path.Join(h.Cgroup, "container"),
			"resources":     resources(h),
			"maskedPaths":   maskedPaths,
			"readonlyPaths": readOnlyPaths(),
		},
	}
}

func workingFolder(h hostfiles.Host) string { return path.Join("/", h.Fetched.WorkingDir) }

// environment returns the image's variables, the host's and then more. Of those with one name, it keeps the last.
func environment(h hostfiles.Host, more []string) (merged []string) {
	base := []string{defaultPath, "HOSTNAME=" + h.Name}
	for _, variable := range slices.Concat(base, h.Fetched.Env, h.Variables(), more) {
		name, _, hasValue := strings.Cut(variable, "=")
		if name == "" || !hasValue {
			continue // runc would refuse it.
		}
		merged = slices.DeleteFunc(merged, func(earlier string) bool { return strings.HasPrefix(earlier, name+"=") })
		merged = append(merged, variable)
	}
	return merged
}

// resources repeats the limits of the host's cgroup, because runtimes such as Go's and Java's size themselves by the
// only cgroup that they can see.
func resources(h hostfiles.Host) object {
	// runc allows /dev/null and its like after this rule.
	r := object{"devices": []object{{"allow": false, "access": "rwm"}}}
	if h.CPUs > 0 {
		r["cpu"] = object{"quota": cgroup.CPUQuota(h.CPUs), "period": cgroup.CPUPeriod}
	}
	if h.Memory > 0 {
		r["memory"] = object{"limit": h.Memory}
	}
	return r
}

// readOnlyPaths lists the settings that are the whole machine's. Those under /proc/sys/net are the host's own.
func readOnlyPaths() []string {
	settings, _ := filepath.Glob("/proc/sys/*")
	settings = slices.DeleteFunc(settings, func(folder string) bool { return folder == "/proc/sys/net" })
	return append(settings, "/proc/bus", "/proc/fs", "/proc/irq", "/proc/sysrq-trigger")
}

func mounts(h hostfiles.Host) (all []object) {
	add := func(kind, source, target, options string) {
		all = append(all,
			object{"type": kind, "source": source, "destination": target, "options": strings.Split(options, ",")})
	}
	add("proc", "proc", "/proc", "nosuid,noexec,nodev")
	add("tmpfs", "tmpfs", "/dev", "nosuid,mode=755,size=64m")
	add("devpts", "devpts", "/dev/pts", "nosuid,noexec,newinstance,ptmxmode=0666,mode=0620,gid=5")
	add("tmpfs", "shm", "/dev/shm", "nosuid,noexec,nodev,mode=1777")
	add("sysfs", "sysfs", "/sys", "nosuid,noexec,nodev,ro")
	add("cgroup", "cgroup", "/sys/fs/cgroup", "nosuid,noexec,nodev,ro")

	add("bind", h.Path(hostnameFile), "/etc/hostname", "bind")
	// All hosts share these files.
	shared, _ := filepath.Glob(naming.File(h.Lab, naming.EtcFolder, "*"))
	for _, file := range shared {
		add("bind", file, "/etc/"+filepath.Base(file), "bind,ro")
	}

	for _, m := range h.Mounts() {
		options := "rbind,rprivate"
		if m.ReadOnly {
			options += ",ro"
		}
		add("bind", m.Source, m.Target, options)
	}
	return all
}
