package peer

import (
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// setSysfs writes files under /sys/class/net for an interface in the namespace that enter runs in. /sys shows the
// interfaces of the namespace that mounted it, so setSysfs makes a new mount, which it attaches nowhere.
func setSysfs(enter func(func() error) error, name string, values map[string]string) error {
	return enter(func() error {
		fs, err := unix.Fsopen("sysfs", unix.FSOPEN_CLOEXEC)
		if err != nil {
			return fmt.Errorf("open sysfs: %w", err)
		}
		defer unix.Close(fs)
		if err := unix.FsconfigCreate(fs); err != nil {
			return fmt.Errorf("make sysfs: %w", err)
		}
		root, err := unix.Fsmount(fs, unix.FSMOUNT_CLOEXEC, 0)
		if err != nil {
			return fmt.Errorf("mount sysfs: %w", err)
		}
		defer unix.Close(root)

		folder := filepath.Join(fmt.Sprint("/proc/self/fd/", root), "class/net", name)
		for file, value := range values {
			if err := os.WriteFile(filepath.Join(folder, file), []byte(value), 0); err != nil {
				return err
			}
		}
		return nil
	})
}
