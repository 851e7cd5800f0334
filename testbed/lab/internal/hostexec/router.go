package hostexec

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"volur/internal/machine/netns"
	"volur/testbed/lab/internal/naming"
)

// routerFolderVariable is the environment variable that tells a command on a router where the router's folder is.
const routerFolderVariable = "VOLUR_ROUTER_FOLDER"

// enterRouterFolder gives a router with external routing its own /run, and its own entries of /etc. The daemons of many
// routers can then use their usual paths, and leave the machine's alone. It does nothing for any other node.
func enterRouterFolder(lab, node string) error {
	folder := naming.RouterFolder(lab, node)
	if _, err := os.Stat(folder); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err := mountOverEtc(filepath.Join(folder, naming.EtcFolder)); err != nil {
		return err
	}
	if err := mountRun(filepath.Join(folder, naming.RunFolder)); err != nil {
		return fmt.Errorf("mount the router's /run: %w", err)
	}
	return os.Setenv(routerFolderVariable, folder)
}

// mountRun mounts a folder over /run. The labs' folders and namespaces stay visible, so volur's commands still work.
func mountRun(folder string) error {
	for _, kept := range []string{naming.LabsFolder, filepath.Dir(netns.Path("any"))} {
		target := filepath.Join(folder, filepath.Base(kept))
		if err := cmp.Or(os.MkdirAll(target, 0o700), bindTree(kept, target)); err != nil {
			return err
		}
	}
	return bindTree(folder, "/run")
}

func bindTree(source, target string) error {
	return unix.Mount(source, target, "none", unix.MS_BIND|unix.MS_REC, "")
}
