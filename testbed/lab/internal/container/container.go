// Package container runs a host's image with runc, in the host's network namespace.
//
// runc keeps its state in the host's folder and its cgroups below the host's, so both go when the lab does.
package container

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"volur/internal/input"
	"volur/internal/machine/netns"
	"volur/testbed/lab/internal/hostfiles"
)

// id is runc's name for every container, since each has a folder of state to itself.
const id = "host"

// The entries of a container host's folder, which is also runc's bundle.
const (
	rootFolder   = "root"
	upperFolder  = "upper"
	workFolder   = "work"
	stateFolder  = "runc"
	configFile   = "config.json"
	hostnameFile = "hostname"
	pidFile      = "pid"
)

// sysctls let an image's user do what Docker lets it: listen on low ports, and ping.
var sysctls = map[string]string{"ipv4/ip_unprivileged_port_start": "0", "ipv4/ping_group_range": "0 2147483647"}

// CheckRunc returns an error if runc is not installed.
func CheckRunc() error {
	if _, err := exec.LookPath("runc"); err != nil {
		return input.Errorf(
			"hosts with an image need runc, which is not in PATH: install it, as with `apt install runc`")
	}
	return nil
}

// Prepare mounts an overlay on the host's image, which takes all that the host writes.
func Prepare(h hostfiles.Host) error {
	for _, folder := range []string{rootFolder, upperFolder, workFolder} {
		if err := hostfiles.MakeFolderLike(h.Path(folder), h.Fetched.Root); err != nil {
			return err
		}
	}
	escape := strings.NewReplacer(`\`, `\\`, ":", `\:`, ",", `\,`).Replace
	options := fmt.Sprintf("lowerdir=%s,upperdir=%s,workdir=%s",
		escape(h.Fetched.Root), h.Path(upperFolder), h.Path(workFolder))
	if err := unix.Mount("volur", h.Path(rootFolder), "overlay", 0, options); err != nil {
		return fmt.Errorf("mount an overlay on the image, which needs CONFIG_OVERLAY_FS: %w", err)
	}

	if err := os.WriteFile(h.Path(hostnameFile), []byte(h.Name+"\n"), 0o600); err != nil {
		return err
	}
	// The image's user must be able to read the file, whatever the umask is.
	if err := os.Chmod(h.Path(hostnameFile), 0o644); err != nil {
		return err
	}
	return netns.Do(h.Namespace(), func() error { return netns.Sysctl(sysctls) })
}

// Argv returns what a host's container runs, which may be nothing. A list of words takes the place of the image's
// command, and so follows the entrypoint. Text for the shell takes the place of both.
func Argv(h hostfiles.Host) []string {
	switch {
	case h.Command.Shell != "":
		return h.Command.Argv()
	case len(h.Command.Args) > 0:
		return slices.Concat(h.Fetched.Entrypoint, h.Command.Args)
	}
	return slices.Concat(h.Fetched.Entrypoint, h.Fetched.Cmd)
}

// Command returns a command that runs the container. It passes on the container's input, output and exit status.
// The container's cgroup is kept, so that it can tell whether memory ran out.
func Command(h hostfiles.Host) (*exec.Cmd, error) { return launch(h, Argv(h), "run", "--keep") }

// StartIdle makes a container that runs nothing, and that programs can join. Its first process is runc's own, which
// waits for an order to start that never comes. So it needs no program in the image.
func StartIdle(h hostfiles.Host) error {
	cmd, err := launch(h, []string{"/proc/self/exe"}, "create")
	if err != nil {
		return err
	}
	// The container keeps runc's output open, so a pipe would never end.
	log, err := os.Create(h.Path("idle.log"))
	if err != nil {
		return err
	}
	defer log.Close()
	cmd.Stderr = log
	if err := cmd.Run(); err != nil {
		logged, _ := os.ReadFile(log.Name()) // Without the log, the exit status has to do.
		return fmt.Errorf("runc cannot make a container (%w): %s", err, bytes.TrimSpace(logged))
	}
	return nil
}

// launch clears away the host's last container, and returns the runc command that makes the next.
func launch(h hostfiles.Host, argv []string, verb ...string) (*exec.Cmd, error) {
	if _, err := os.Stat(h.Path(stateFolder, id)); err == nil {
		_ = runc(h, "delete", "--force", id).Run() // If this fails, the next command says that the container exists.
	}
	if err := os.RemoveAll(h.Path(pidFile)); err != nil {
		return nil, err
	}
	if err := hostfiles.WriteJSON(h.Path(configFile), newConfig(h, argv)); err != nil {
		return nil, err
	}
	args := []string{"--bundle", h.Path(), "--pid-file", h.Path(pidFile), "--no-new-keyring", id}
	return runc(h, slices.Concat(verb, args)...), nil
}

// PID returns the first process of the container that was last launched, or 0 if that has not started.
func PID(h hostfiles.Host) int { return readPID(h.Path(pidFile)) }

func readPID(path string) int {
	text, _ := os.ReadFile(path)
	pid, _ := strconv.Atoi(string(text))
	return pid
}

// runc returns a runc command for a host. runc's warnings go to a file, and only its errors to the command's output.
func runc(h hostfiles.Host, args ...string) *exec.Cmd {
	global := []string{"--root", h.Path(stateFolder), "--log", h.Path("runc.log")}
	cmd := exec.Command("runc", append(global, args...)...)
	// Under systemd, these would make runc hand sockets to the container and wait for its notice.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool {
		return strings.HasPrefix(variable, "NOTIFY_SOCKET=") || strings.HasPrefix(variable, "LISTEN_FDS=")
	})
	return cmd
}
