package fleet

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"volur/internal/input"
	"volur/internal/machine/reexec"
)

// Login holds what is needed to run Volur on another machine. It uses the operator's own ssh, so that their agent,
// config and known hosts apply.
type Login struct {
	Machine
	// SSHConfig is a config file for ssh to use in place of the operator's own.
	SSHConfig string `json:"ssh_config,omitempty"`
	// Tag names the socket of the login's shared SSH connection. No two logins have the same tag, even across labs.
	Tag string `json:"tag"`
	// Binary is the path on the machine of the lab's copy of Volur.
	Binary string `json:"binary"`
}

// sshOptions are given to every ssh command.
var sshOptions = []string{
	// Never ask a question, and soon give up on a dead machine.
	"BatchMode=yes",
	"ConnectTimeout=10",
	"ServerAliveInterval=2",
	"ServerAliveCountMax=4",
	// Do nothing but run the command, whatever the operator's config says.
	"LogLevel=ERROR",
	"ClearAllForwardings=yes",
	"RemoteCommand=none",
	// Share one connection, and keep it for a minute after its last use.
	"ControlMaster=auto",
	"ControlPersist=60",
}

// ssh returns an ssh command for the machine, with more flags and perhaps a command line to run there.
func (l *Login) ssh(ctx context.Context, flags []string, commandLine ...string) *exec.Cmd {
	sockets, socketsErr := socketFolder()
	socket := filepath.Join(sockets, l.Tag)
	if !l.isConnected() {
		paceNewConnection()
	}

	args := slices.Clone(flags)
	for _, option := range sshOptions {
		args = append(args, "-o", option)
	}
	args = append(args, "-o", "ControlPath="+socket)
	if l.SSHConfig != "" {
		args = append(args, "-F", l.SSHConfig)
	}
	if l.Port != 0 {
		args = append(args, "-p", strconv.Itoa(l.Port))
	}
	args = append(args, "--", l.Host)
	args = append(args, commandLine...)

	cmd := exec.CommandContext(ctx, "ssh", args...)
	cmd.WaitDelay = time.Second
	if cmd.Err == nil {
		cmd.Err = socketsErr
	}
	RunAsOperator(cmd)
	return cmd
}

var newConnectionMutex sync.Mutex

// paceNewConnection keeps new connections 10 ms apart. An sshd refuses a flood of them, and a jump host gets them all.
func paceNewConnection() {
	newConnectionMutex.Lock()
	time.AfterFunc(10*time.Millisecond, newConnectionMutex.Unlock)
}

// execRole is the script that starts Volur with the arguments from envArgs.
const execRole = `exec env "$@"`

// markedCommand returns an ssh command that runs Volur in a role on the machine, as root. Its output begins with noise
// and the mark.
func (l *Login) markedCommand(ctx context.Context, role reexec.Role, args []string) *exec.Cmd {
	return l.ssh(ctx, []string{"-T"}, asRoot(printMark+execRole, l.envArgs(role, args)...))
}

// Command returns a command that runs Volur in a role on the machine, as root. With a terminal it shows what the
// login's start-up files print, as any login does. Without one, its output is that of the role alone.
func (l *Login) Command(ctx context.Context, withTerminal bool, role reexec.Role, args ...string) *exec.Cmd {
	if withTerminal {
		return l.ssh(ctx, []string{"-t"}, asRoot(execRole, l.envArgs(role, args)...))
	}
	ssh := l.markedCommand(ctx, role, args)
	cmd := quietRole.Command(ctx, ssh.Args...)
	cmd.Err = cmp.Or(ssh.Err, cmd.Err)
	cmd.WaitDelay = ssh.WaitDelay
	return cmd
}

// envArgs returns the arguments with which env(1) starts the machine's copy of Volur in a role.
func (l *Login) envArgs(role reexec.Role, args []string) []string {
	return append([]string{role.Variable(), l.Binary, string(role)}, args...)
}

// run runs a command line that begins by printing the mark, and returns its standard output after that.
func (l *Login) run(ctx context.Context, stdin io.Reader, commandLine string) (string, error) {
	var stderr bytes.Buffer
	cmd := l.ssh(ctx, []string{"-T"}, commandLine)
	cmd.Stdin = stdin
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	if ctx.Err() != nil {
		return "", ctx.Err()
	}
	rest, isMarked := afterMark(string(output))
	if err == nil && !isMarked {
		return "", fmt.Errorf("machine %s: %s", l.Name, commandNotRun)
	}
	return rest, l.explain(err, stderr.String())
}

// CheckReachable logs in, and says why if that fails.
func (l *Login) CheckReachable(ctx context.Context) error {
	_, err := l.run(ctx, nil, Quote("sh", "-c", printMark))
	return err
}

// goArchitectures maps what `uname -m` prints to Go's name for it.
var goArchitectures = map[string]string{"x86_64": "amd64", "aarch64": "arm64"}

// Connect logs in for the first time, and checks that Volur can run as root on the machine. It changes nothing there.
// It returns the machine's architecture as Go names it, and the machine's address in the SSH connection.
func (l *Login) Connect(ctx context.Context) (arch string, sshAddress netip.Addr, err error) {
	l.chooseUser(ctx)

	output, err := l.run(ctx, nil, Quote("sh", "-c", printMark+`echo $(uname -sm) $SSH_CONNECTION`))
	if err != nil {
		return "", netip.Addr{}, err
	}

	// The words are the system, the hardware, the client's address and port, and the server's address.
	var words [5]string
	copy(words[:], strings.Fields(output))
	system, hardware := words[0], words[1]
	arch = goArchitectures[hardware]
	if system != "Linux" || arch == "" {
		return "", netip.Addr{}, input.Errorf(
			"machine %s runs %s on %s: Volur needs Linux on x86-64 or arm64", l.Name, system, hardware)
	}
	sshAddress, _ = netip.ParseAddr(words[4]) // It is needed only if the list gives no address.

	_, err = l.run(ctx, nil, asRoot(printMark))
	return arch, sshAddress.Unmap(), err
}

// chooseUser picks one of a manifest's users: the user that ssh would log in as anyway, or else the first.
func (l *Login) chooseUser(ctx context.Context) {
	output, _ := l.ssh(ctx, []string{"-G"}).Output() // If ssh fails, the login that follows reports it.
	settings := strings.Split(string(output), "\n")
	isDefault := func(user string) bool { return slices.Contains(settings, "user "+user) }
	if len(l.Users) > 0 && !slices.ContainsFunc(l.Users, isDefault) {
		l.Host = l.Users[0] + "@" + l.Host
	}
	l.Users = nil
}

// Disconnect closes the shared SSH connection, if there is one.
func (l *Login) Disconnect() {
	_ = l.ssh(context.Background(), []string{"-O", "exit"}).Run()
	l.forgetOutage()
	if sockets, err := socketFolder(); err == nil {
		_ = os.Remove(filepath.Join(sockets, l.Tag))
		_ = os.Remove(sockets) // This fails, as it should, while other logins use the folder.
	}
}
