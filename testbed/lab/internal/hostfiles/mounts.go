package hostfiles

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"volur/internal/input"
	"volur/topo/graph"
)

// A Mounted is a bind or a private folder.
type Mounted struct {
	graph.Bind
	IsPrivate bool
}

// Mounts returns the host's binds and private folders, each before any that lie within it.
func (h Host) Mounts() (mounts []Mounted) {
	for i, target := range h.Private {
		mounts = append(mounts, Mounted{Bind: graph.Bind{Source: h.PrivateFolder(i), Target: target}, IsPrivate: true})
	}
	for _, bind := range h.Binds {
		mounts = append(mounts, Mounted{Bind: bind})
	}
	slices.SortStableFunc(mounts, func(a, b Mounted) int { return cmp.Compare(a.Target, b.Target) })
	return mounts
}

// CheckMounts returns an error if something that a mount needs is not on this machine.
func (h Host) CheckMounts() error {
	mounts := h.Mounts()
	for i, m := range mounts {
		isFolder := true
		if !m.IsPrivate {
			source, err := os.Stat(m.Source)
			if err != nil {
				return input.Errorf("host %s binds %s, which is not on this machine: make it, or correct the path",
					h.Name, m.Source)
			}
			isFolder = source.IsDir()
		}
		if h.IsContainer() {
			continue // runc makes the mount points, in the container's own files.
		}
		if err := h.checkMountPoint(mountPoint(mounts[:i], m.Target), isFolder); err != nil {
			return err
		}
	}
	return nil
}

// mountPoint returns the machine's path for what a plain host sees at target, after the earlier mounts.
// It returns "" for a place in a private folder, where a mount point can be made without changing the machine.
func mountPoint(earlier []Mounted, target string) string {
	for _, m := range slices.Backward(earlier) {
		rest, isWithin := strings.CutPrefix(target, m.Target+"/")
		switch {
		case isWithin && m.IsPrivate:
			return ""
		case isWithin:
			return filepath.Join(m.Source, rest)
		}
	}
	return target
}

func (h Host) checkMountPoint(path string, isFolder bool) error {
	if path == "" {
		return nil
	}
	if info, err := os.Stat(path); err == nil && info.IsDir() == isFolder {
		return nil
	}
	kind := "file"
	if isFolder {
		kind = "folder"
	}
	return input.Errorf("host %s shares this machine's files, which have no %s %s to mount on: "+
		"make it, or choose a place within a private folder", h.Name, kind, path)
}

// MakePrivateFolders makes the host's private folders. Each is like the folder that it hides, or else like /tmp.
func (h Host) MakePrivateFolders() error {
	for i, target := range h.Private {
		if h.IsContainer() {
			target = filepath.Join(h.Fetched.Root, target)
		}
		if err := MakeFolderLike(h.PrivateFolder(i), target); err != nil {
			return err
		}
	}
	return nil
}

// MakeFolderLike makes a folder with the owner and mode of a model. Without the model, everyone may write to it.
func MakeFolderLike(path, model string) error {
	stat := syscall.Stat_t{Mode: 0o1777}
	_ = syscall.Stat(model, &stat)
	if err := os.Mkdir(path, 0o700); err != nil {
		return err
	}
	return cmp.Or(os.Chown(path, int(stat.Uid), int(stat.Gid)), syscall.Chmod(path, stat.Mode&0o7777))
}
