package cgroup

import (
	"slices"
	"testing"

	"volur/internal/input"
)

const hybridTable = `tmpfs /sys/fs/cgroup tmpfs rw,mode=755 0 0
cgroup /sys/fs/cgroup/cpuset cgroup rw,relatime,cpuset 0 0
cgroup /sys/fs/cgroup/cpu,cpuacct cgroup rw,relatime,cpu,cpuacct 0 0
cgroup2 /mnt/cgroup\040two cgroup2 rw,relatime 0 0
cgroup2 /mnt/again cgroup2 rw,relatime 0 0
`

func TestControllersAreFoundWhereverTheyAreMounted(t *testing.T) {
	m := parseMounts(hybridTable)
	got := []string{m.unified, m.legacyFolder("cpu"), m.legacyFolder("memory")}
	if want := []string{"/mnt/cgroup two", "/sys/fs/cgroup/cpu,cpuacct", ""}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestWithoutCgroup2NothingIsMadeOrFound(t *testing.T) {
	g := Group{path: "/a", mounts: parseMounts("proc /proc proc rw 0 0\n")}
	if err := g.Make(); !input.IsBad(err) {
		t.Errorf("Make gave %v", err)
	}
	if g.Exists() || g.IsFrozen() || g.Thaw() != nil || g.Remove() != nil {
		t.Error("a group that cannot exist must be absent, and need no removal")
	}
}

func FuzzMounts(f *testing.F) {
	f.Add(hybridTable)
	f.Fuzz(func(t *testing.T, table string) {
		if folders := parseMounts(table).all(); slices.Contains(folders, "") {
			t.Errorf("a hierarchy has no folder: %q", folders)
		}
	})
}
