package container

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"volur/testbed/lab/internal/hostfiles"
	"volur/testbed/lab/internal/process"
)

// forwardedSignals are those that a program gets when they are sent to the process that stands for it.
var forwardedSignals = []os.Signal{
	unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGTERM, unix.SIGUSR1, unix.SIGUSR2, unix.SIGALRM, unix.SIGWINCH,
}

// Exec runs a program in a container whose first process is pid, with more variables in its environment.
// This process stands for the program, and exits with its status. Exec returns only if it fails.
func Exec(h hostfiles.Host, pid int, more, argv []string) error {
	if !Has(h, pid, more, argv[0]) {
		return fmt.Errorf("%w of the image of %s: to run this machine's, use `volur exec --outside`",
			&exec.Error{Name: argv[0], Err: exec.ErrNotFound}, h.Name)
	}
	if isInteractive() {
		// runc gives the program a terminal of its own, and passes on keys, signals and the window's size.
		more = slices.Concat([]string{"TERM=" + cmp.Or(os.Getenv("TERM"), "xterm")}, more)
		cmd := execCommand(h, more, argv, "--tty")
		return cmp.Or(cmd.Err, syscall.Exec(cmd.Path, cmd.Args, cmd.Env))
	}
	status, err := runAsChild(h, more, argv)
	if err == nil {
		os.Exit(status)
	}
	return err
}

func execCommand(h hostfiles.Host, more, argv []string, flags ...string) *exec.Cmd {
	for _, variable := range environment(h, more) {
		flags = append(flags, "--env", variable)
	}
	return runc(h, slices.Concat([]string{"exec"}, flags, []string{id}, argv)...)
}

// isInteractive reports whether this process has a terminal's keyboard and screen, and is not a job in the background.
func isInteractive() bool {
	foreground, err := unix.IoctlGetUint32(unix.Stdin, unix.TIOCGPGRP)
	return err == nil && int(foreground) == unix.Getpgrp() && term.IsTerminal(unix.Stdout)
}

// Has reports whether the container whose first process is pid has a program. If it cannot tell, it says yes.
func Has(h hostfiles.Host, pid int, more []string, program string) bool {
	root, err := os.Open(fmt.Sprintf("/proc/%d/root", pid))
	if err != nil {
		return true
	}
	defer root.Close()

	folders := []string{""}
	for _, variable := range environment(h, more) {
		if list, isPath := strings.CutPrefix(variable, "PATH="); isPath && !strings.Contains(program, "/") {
			folders = filepath.SplitList(list)
		}
	}
	return slices.ContainsFunc(folders, func(folder string) bool {
		file := path.Join(folder, program)
		if !path.IsAbs(file) {
			file = path.Join(workingFolder(h), file)
		}
		how := unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC, Resolve: unix.RESOLVE_IN_ROOT}
		fd, err := unix.Openat2(int(root.Fd()), file, &how)
		if err == nil {
			_ = unix.Close(fd)
		}
		return !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.ENOTDIR)
	})
}

// runAsChild runs a program without a terminal, and returns its exit status.
//
// runc only starts the program, which then becomes this process's child. If runc stayed, it would wait for any daemon
// that the program leaves behind, and SIGKILL would end runc and not the program.
func runAsChild(h hostfiles.Host, more, argv []string) (status int, err error) {
	if err := unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0); err != nil {
		return 0, fmt.Errorf("adopt the program: %w", err)
	}
	signals := make(chan os.Signal, len(forwardedSignals))
	signal.Notify(signals, slices.DeleteFunc(slices.Clone(forwardedSignals), signal.Ignored)...)

	pidPath := h.Path(fmt.Sprint(pidFile, os.Getpid()))
	cmd := execCommand(h, more, argv, "--detach", "--pid-file", pidPath)
	// A signal to this process's group must wait for the program, and not end runc halfway.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	finishOutput, err := connectStreams(cmd, h.Account.UID)
	if err != nil {
		return 0, err
	}
	defer finishOutput()

	err = cmd.Run()
	pid := readPID(pidPath)
	_ = os.Remove(pidPath) // The file goes with the lab anyway.
	if err != nil || pid <= 0 {
		return 0, fmt.Errorf("runc did not start %s on %s: %w", argv[0], h.Name, cmp.Or[error](err, unix.ESRCH))
	}

	// runc has made the program the leader of a process group, so signals reach its children too.
	release, err := killOnExit(pid)
	if err != nil {
		return 0, errors.Join(err, unix.Kill(-pid, unix.SIGKILL))
	}
	defer release()
	go func() {
		for received := range signals {
			number, _ := received.(unix.Signal)
			_ = unix.Kill(-pid, number) // The program may have just exited.
		}
	}()

	program, _ := os.FindProcess(pid) // This cannot fail on Linux.
	state, err := program.Wait()
	if err != nil {
		return 0, err
	}
	return process.ShellStatus(state), nil
}

// killOnExit has the kernel kill a process group if this process dies before it calls release, even by SIGKILL.
//
// When one end of a pipe closes, the owner of the other end gets a signal, which F_SETSIG chooses. This process holds
// both ends, and either may close first.
func killOnExit(group int) (release func(), err error) {
	var ends [2]int
	if err := unix.Pipe2(ends[:], unix.O_CLOEXEC); err != nil {
		return nil, err
	}
	set := func(command, value int) {
		for _, end := range ends {
			_, setErr := unix.FcntlInt(uintptr(end), command, value)
			err = cmp.Or(err, setErr)
		}
	}
	set(unix.F_SETOWN, -group)
	set(unix.F_SETSIG, int(unix.SIGKILL))
	set(unix.F_SETFL, unix.O_ASYNC)
	return func() { set(unix.F_SETFL, 0) }, err
}
