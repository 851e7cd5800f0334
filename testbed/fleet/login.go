package fleet

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"volur/internal/input"
	"volur/internal/machine/reexec"
)

// Login is all that it takes to run Volur on a machine. It uses the operator's own ssh, and so their agent, config and known hosts.
type Login struct {
	Machine
	SSHConfig string `json:"ssh_config,omitempty"`
	// Tag tells its shared connection from those of other labs.
	Tag string `json:"tag"`
	// Binary is where our copy lies there.
	Binary string `json:"binary"`
}

// Unreachable is the error when ssh itself fails.
type Unreachable struct {
	Machine, Why string
}

func (u *Unreachable) Error() string {
	return fmt.Sprintf("machine %s is unreachable: %s", u.Machine, u.Why)
}

// IsUnreachable reports whether that is the cause of an error.
func IsUnreachable(err error) bool { return errors.As(err, new(*Unreachable)) }

// outsideQuotes has what fish or tcsh would read even within single quotes.
var outsideQuotes = strings.NewReplacer(`'`, `'\''`, `\`, `'\\'`, `!`, `'\!'`)

// Quote makes words safe for a POSIX shell, fish and tcsh. The last refuses a word with a newline.
func Quote(words ...string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = "'" + outsideQuotes.Replace(word) + "'"
	}
	return strings.Join(quoted, " ")
}

// ssh returns a command that never asks a question, soon gives up on a dead machine, and shares one connection for a minute.
func (l *Login) ssh(ctx context.Context, options []string, remote ...string) *exec.Cmd {
	sockets, err := socketFolder()
	for _, option := range []string{
		"BatchMode=yes", "ConnectTimeout=10", "ServerAliveInterval=2", "ServerAliveCountMax=4", "LogLevel=ERROR", "ClearAllForwardings=yes", "RemoteCommand=none",
		"ControlMaster=auto", "ControlPersist=60", "ControlPath=" + filepath.Join(sockets, l.Tag),
	} {
		options = append(options, "-o", option)
	}
	if _, unshared := os.Lstat(filepath.Join(sockets, l.Tag)); unshared != nil {
		awaitTurnToLogIn()
	}
	if l.SSHConfig != "" {
		options = append(options, "-F", l.SSHConfig)
	}
	if l.Port != 0 {
		options = append(options, "-p", fmt.Sprint(l.Port))
	}
	cmd := exec.CommandContext(ctx, "ssh", slices.Concat(options, []string{"--", l.Host}, remote)...)
	cmd.WaitDelay, cmd.Env = time.Second, os.Environ()
	if cmd.Err == nil {
		cmd.Err = err
	}
	if o := theOperator(); o.as != nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: o.as}
		cmd.Env = append(cmd.Env, "HOME="+o.home, "USER="+o.name, "LOGNAME="+o.name)
	}
	return cmd
}

var loggingIn sync.Mutex

// awaitTurnToLogIn spaces new connections out, as sshd turns away a flood of them and a jump host gets them all.
func awaitTurnToLogIn() {
	loggingIn.Lock()
	time.AfterFunc(10*time.Millisecond, loggingIn.Unlock)
}

// asRoot returns the command line that runs a script as root, whatever the login's shell is.
func asRoot(script string, args ...string) string {
	const raise = `[ "$(id -u)" = 0 ] || set -- sudo -n "$@"; exec "$@"`
	return Quote(append([]string{"sh", "-c", raise, "sh", "sh", "-c", script, "sh"}, args...)...)
}

// Command returns one that plays a role there, as root.
func (l *Login) Command(ctx context.Context, terminal bool, role reexec.Role, args ...string) *exec.Cmd {
	options := []string{"-T"}
	if terminal {
		options = []string{"-t"}
	}
	return l.ssh(ctx, options, asRoot(`exec env "$@"`, append([]string{role.Variable(), l.Binary, string(role)}, args...)...))
}

// Explain turns the way in which a command ended, and what it said, into an error that names the machine.
func (l *Login) Explain(err error, said string) error {
	const sshFailed, badInput = 255, 2
	exit, hasExited := errors.AsType[*exec.ExitError](err)
	lines := strings.Split(strings.TrimSpace(said), "\n")
	last := strings.TrimSpace(lines[len(lines)-1])
	if _, ours, isOurs := strings.Cut(said, "volur: "); isOurs {
		last = strings.TrimSpace(ours)
	}
	switch {
	case err == nil:
		return nil
	case !hasExited || last == "" && exit.ExitCode() != sshFailed:
		return fmt.Errorf("machine %s: %w", l.Name, err)
	case exit.ExitCode() == sshFailed:
		return &Unreachable{l.Name, l.whyUnreachable(said, last)}
	case strings.HasPrefix(last, "sudo:") || strings.HasSuffix(last, "sudo: not found"):
		return fmt.Errorf("machine %s: %s: log in as root, or allow sudo without a password", l.Name, last)
	case exit.ExitCode() == badInput:
		return input.Errorf("machine %s: %s", l.Name, last)
	}
	return fmt.Errorf("machine %s: %s", l.Name, last)
}

func (l *Login) whyUnreachable(said, last string) string {
	switch {
	case strings.Contains(said, "IDENTIFICATION HAS CHANGED"):
		return fmt.Sprintf("its host key has changed. If you know why, as after a new experiment, remove the old one with `ssh-keygen -R`; `ssh %s` says how", l.Host)
	case strings.Contains(said, "Host key verification failed"):
		return fmt.Sprintf("its host key is not known: connect once with `ssh %s`, or set StrictHostKeyChecking to accept-new for it", l.Host)
	case strings.Contains(said, "Permission denied"):
		return strings.TrimSuffix(last, ".") + ": add your key to the agent, and run volur without sudo so that it sees that"
	case last == "":
		return "the connection was lost"
	}
	return last
}

func (l *Login) run(ctx context.Context, stdin io.Reader, commandLine string) (string, error) {
	var said bytes.Buffer
	cmd := l.ssh(ctx, []string{"-T"}, commandLine)
	cmd.Stdin, cmd.Stderr = stdin, &said
	output, err := cmd.Output()
	if ctx.Err() != nil {
		return "", ctx.Err()
	}
	return string(output), l.Explain(err, said.String())
}

// Reach returns an error that says why, if the machine cannot be logged in to.
func (l *Login) Reach(ctx context.Context) error {
	_, err := l.run(ctx, nil, "true")
	return err
}

// Become replaces this process by one of a Login's commands.
func Become(cmd *exec.Cmd) error {
	if cmd.Err != nil {
		return cmd.Err
	}
	if as := theOperator().as; as != nil {
		if err := errors.Join(syscall.Setgroups(nil), syscall.Setgid(int(as.Gid)), syscall.Setuid(int(as.Uid))); err != nil {
			return err
		}
	}
	return syscall.Exec(cmd.Path, cmd.Args, cmd.Environ())
}

// chooseUser picks among a manifest's users: the one that ssh would take by itself, or else the first.
func (l *Login) chooseUser(ctx context.Context) {
	settings, _ := l.ssh(ctx, []string{"-G"}).Output() // the login that follows shows a failure
	if !slices.ContainsFunc(l.Users, func(user string) bool { return slices.Contains(strings.Split(string(settings), "\n"), "user "+user) }) && len(l.Users) > 0 {
		l.Host = l.Users[0] + "@" + l.Host
	}
	l.Users = nil
}

// Meet logs in for the first time, and changes nothing. It returns the machine's architecture as Go names it, and the address that SSH came to.
func (l *Login) Meet(ctx context.Context) (arch string, reachedAt netip.Addr, err error) {
	l.chooseUser(ctx)
	output, err := l.run(ctx, nil, Quote("sh", "-c", `echo; echo $(uname -sm) $SSH_CONNECTION`))
	if err != nil {
		return "", reachedAt, err
	}
	lines := strings.Split(strings.TrimSpace(output), "\n") // a login script may have printed something
	words := append(strings.Fields(lines[len(lines)-1]), "", "", "", "", "")
	arch = map[string]string{"x86_64": "amd64", "aarch64": "arm64"}[words[1]]
	switch {
	case len(lines) > 1:
		return "", reachedAt, fmt.Errorf("machine %s: logging in prints %q, which would garble all that is sent: have its shell's start-up files keep quiet without a terminal", l.Name, lines[0])
	case words[0] != "Linux" || arch == "":
		return "", reachedAt, input.Errorf("machine %s runs %s on %s: Volur needs Linux on x86-64 or arm64", l.Name, words[0], words[1])
	}
	reachedAt, _ = netip.ParseAddr(words[4]) // it is needed only if the list gives no address
	_, err = l.run(ctx, nil, asRoot("true"))
	return arch, reachedAt.Unmap(), err
}

// HangUp ends the shared connection, if there is one.
func (l *Login) HangUp() {
	_ = l.ssh(context.Background(), []string{"-O", "exit"}).Run()
	if sockets, err := socketFolder(); err == nil {
		_ = os.Remove(filepath.Join(sockets, l.Tag))
		_ = os.Remove(sockets) // stays while other labs use it
	}
}
