package fleet

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
)

// An operator is the user who drives a lab, and whose keys and known hosts ssh uses.
// Under sudo, the operator is the user who ran sudo.
type operator struct {
	home string
	// name and credential are set only under sudo. Otherwise this process already runs as the operator.
	name       string
	credential *syscall.Credential
}

var currentOperator = sync.OnceValue(func() operator {
	sudoUID := os.Getenv("SUDO_UID")
	if os.Geteuid() == 0 && sudoUID != "" && sudoUID != "0" {
		if sudoer, err := user.LookupId(sudoUID); err == nil {
			// On Linux, both IDs are always numbers.
			uid, _ := strconv.ParseUint(sudoer.Uid, 10, 32)
			gid, _ := strconv.ParseUint(sudoer.Gid, 10, 32)
			return operator{
				home:       sudoer.HomeDir,
				name:       sudoer.Username,
				credential: &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)},
			}
		}
	}
	home, _ := os.UserHomeDir() // Without a home, either XDG_STATE_HOME is set or a later write reports the problem.
	return operator{home: home}
})

// RunAsOperator gives a command the operator's identity and environment.
func RunAsOperator(cmd *exec.Cmd) {
	cmd.Env = os.Environ()
	if o := currentOperator(); o.credential != nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: o.credential}
		cmd.Env = append(cmd.Env, "HOME="+o.home, "USER="+o.name, "LOGNAME="+o.name)
	}
}

// ExecAsOperator replaces this process with a command from Login.Command. It returns only if that fails.
func ExecAsOperator(cmd *exec.Cmd) error {
	if cmd.Err != nil {
		return cmd.Err
	}
	if cmd.SysProcAttr != nil && cmd.SysProcAttr.Credential != nil {
		credential := cmd.SysProcAttr.Credential
		err := errors.Join(
			syscall.Setgroups(nil),
			syscall.Setgid(int(credential.Gid)),
			syscall.Setuid(int(credential.Uid)),
		)
		if err != nil {
			return err
		}
	}
	return syscall.Exec(cmd.Path, cmd.Args, cmd.Environ())
}

// StateFolder returns the folder that holds the operator's records of distributed labs.
// It survives a reboot of this machine, as those labs do.
func StateFolder() string {
	defaultStateHome := filepath.Join(currentOperator().home, ".local", "state")
	return filepath.Join(cmp.Or(os.Getenv("XDG_STATE_HOME"), defaultStateHome), "volur")
}

// MakePrivateFolder makes a folder, and any missing parents, that only the operator can use.
func MakePrivateFolder(path string) error {
	if _, err := os.Lstat(path); err == nil {
		return nil
	}
	if err := MakePrivateFolder(filepath.Dir(path)); err != nil {
		return err
	}
	if err := os.Mkdir(path, 0o700); err != nil && !os.IsExist(err) {
		return err
	}
	return GiveToOperator(path)
}

// GiveToOperator makes the operator the owner of a file. Under sudo, a new file would otherwise belong to root.
func GiveToOperator(path string) error {
	if credential := currentOperator().credential; credential != nil {
		return os.Lchown(path, int(credential.Uid), int(credential.Gid))
	}
	return nil
}

// socketFolder makes and returns the folder for the sockets of shared SSH connections.
// It is in /tmp because the path of a Unix socket must be short.
func socketFolder() (string, error) {
	uid := uint32(os.Geteuid())
	if credential := currentOperator().credential; credential != nil {
		uid = credential.Uid
	}
	path := fmt.Sprint("/tmp/volur-ssh-", uid)
	if err := MakePrivateFolder(path); err != nil {
		return "", err
	}

	// Another user may have made the path first.
	var stat syscall.Stat_t
	if err := syscall.Lstat(path, &stat); err != nil {
		return "", err
	}
	if stat.Uid != uid || stat.Mode != syscall.S_IFDIR|0o700 {
		return "", fmt.Errorf("%s is not a folder that only you can use: have it removed", path)
	}
	return path, nil
}

// OperatorHome returns the operator's home folder.
func OperatorHome() string { return currentOperator().home }
