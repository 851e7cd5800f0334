package fleet

import (
	"cmp"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
)

// An operator is the user whose keys and known hosts SSH goes by: under sudo, the one who ran that.
type operator struct {
	home, name string
	// as is nil if that is who we are.
	as *syscall.Credential
}

var theOperator = sync.OnceValue(func() operator {
	if id := os.Getenv("SUDO_UID"); os.Geteuid() == 0 && id != "" && id != "0" {
		if sudoer, err := user.LookupId(id); err == nil {
			uid, _ := strconv.ParseUint(sudoer.Uid, 10, 32) // Linux has only numbers
			gid, _ := strconv.ParseUint(sudoer.Gid, 10, 32)
			return operator{sudoer.HomeDir, sudoer.Username, &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}}
		}
	}
	home, _ := os.UserHomeDir() // without one there is XDG_STATE_HOME, or a failure to write
	return operator{home: home}
})

// StateFolder is where the records of labs on other machines are kept. It outlasts a reboot, as they do.
func StateFolder() string {
	return filepath.Join(cmp.Or(os.Getenv("XDG_STATE_HOME"), filepath.Join(theOperator().home, ".local", "state")), "volur")
}

// MakeFolder makes a folder and its parents, for the operator alone.
func MakeFolder(path string) error {
	if _, err := os.Lstat(path); err == nil {
		return nil
	}
	if err := MakeFolder(filepath.Dir(path)); err != nil {
		return err
	}
	if err := os.Mkdir(path, 0o700); err != nil && !os.IsExist(err) {
		return err
	}
	return Own(path)
}

// Own gives the operator a file that sudo has made root's.
func Own(path string) error {
	if as := theOperator().as; as != nil {
		return os.Lchown(path, int(as.Uid), int(as.Gid))
	}
	return nil
}

// socketFolder holds the sockets of shared connections. It is short, as a socket's path must be.
func socketFolder() (string, error) {
	uid := uint32(os.Geteuid())
	if as := theOperator().as; as != nil {
		uid = as.Uid
	}
	path := fmt.Sprint("/tmp/volur-ssh-", uid)
	var stat syscall.Stat_t
	if err := cmp.Or(MakeFolder(path), syscall.Lstat(path, &stat)); err != nil {
		return "", err
	}
	if stat.Uid != uid || stat.Mode != syscall.S_IFDIR|0o700 {
		return "", fmt.Errorf("%s is not a folder of yours alone: have it removed", path)
	}
	return path, nil
}
