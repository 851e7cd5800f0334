package cgroup

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"volur/internal/input"
)

// CPUPeriod is the time, in microseconds, over which a limit on CPUs is enforced. It is the kernel's default.
const CPUPeriod = 100_000

// CPUQuota returns how many microseconds of each CPUPeriod a share of CPUs comes to. The kernel takes at least 1,000.
func CPUQuota(cpus float64) int64 { return max(1000, int64(cpus*CPUPeriod)) }

// A setting is a value for a control file.
type setting struct {
	file  string
	value string
	// isOptional says that not every kernel has the file.
	isOptional bool
}

// LimitCPUs limits the group to so many processors' worth of time. The group must have been made.
func (g Group) LimitCPUs(cpus float64) error {
	quota := strconv.FormatInt(CPUQuota(cpus), 10)
	period := strconv.Itoa(CPUPeriod)
	return g.limit("cpu",
		[]setting{{file: "cpu.max", value: quota + " " + period}},
		[]setting{{file: "cpu.cfs_period_us", value: period}, {file: "cpu.cfs_quota_us", value: quota}})
}

// LimitMemory limits the group to so many bytes, with no swap beside them. The group must have been made.
func (g Group) LimitMemory(bytes int64) error {
	limit := strconv.FormatInt(bytes, 10)
	return g.limit("memory",
		[]setting{{file: "memory.max", value: limit}, {file: "memory.swap.max", value: "0", isOptional: true}},
		[]setting{
			{file: "memory.use_hierarchy", value: "1", isOptional: true},
			{file: "memory.limit_in_bytes", value: limit},
			{file: "memory.memsw.limit_in_bytes", value: limit, isOptional: true},
		})
}

// OOMKills counts the group's processes that the kernel has killed for lack of memory. In version 1, it forgets those
// of children that have been removed.
func (g Group) OOMKills() (kills int) {
	files := []string{g.file("memory.events")}
	if root := g.mounts.legacyFolder("memory"); root != "" {
		for _, folder := range foldersFrom(filepath.Join(root, g.path)) {
			files = append(files, filepath.Join(folder, "memory.oom_control"))
		}
	}
	for _, file := range files {
		words := readWords(file)
		if i := slices.Index(words, "oom_kill"); i >= 0 && i+1 < len(words) {
			count, _ := strconv.Atoi(words[i+1])
			kills += count
		}
	}
	return kills
}

// limit applies the settings for whichever version has a controller.
func (g Group) limit(controller string, unified, legacy []setting) error {
	if root := g.mounts.legacyFolder(controller); root != "" {
		folder := filepath.Join(root, g.path)
		if err := os.MkdirAll(folder, 0o755); err != nil {
			return err
		}
		return apply(folder, legacy)
	}
	if err := g.enable(controller); err != nil {
		return err
	}
	return apply(g.file(""), unified)
}

// enable has each of the group's ancestors in cgroup2 hand a controller down.
func (g Group) enable(controller string) error {
	folder := g.mounts.unified
	if !slices.Contains(readWords(filepath.Join(folder, "cgroup.controllers")), controller) {
		return input.Errorf("this machine's cgroups have no %s controller: leave the limit out", controller)
	}
	for name := range strings.SplitSeq(strings.Trim(g.path, "/"), "/") {
		control := filepath.Join(folder, "cgroup.subtree_control")
		if !slices.Contains(readWords(control), controller) {
			if err := write(control, "+"+controller); err != nil {
				return fmt.Errorf("enable the %s controller (a container needs --cgroupns=host): %w", controller, err)
			}
		}
		folder = filepath.Join(folder, name)
	}
	return nil
}

func apply(folder string, settings []setting) error {
	for _, s := range settings {
		err := write(filepath.Join(folder, s.file), s.value)
		if err != nil && (!s.isOptional || !errors.Is(err, fs.ErrNotExist)) {
			return fmt.Errorf("set a limit of %s: %w", s.value, err)
		}
	}
	return nil
}
