package fleet

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"

	"volur/internal/machine/reexec"
)

// A login's start-up files, such as .cshrc, may print anything before the command runs, and so may sudo. So each
// command first prints a mark on both of its outputs, and whatever comes before the mark is noise.
const (
	markWord  = "volur-begins-here"
	mark      = markWord + "\n"
	printMark = "echo " + markWord + "; echo " + markWord + " >&2; "
)

// afterMark returns what follows the mark in some output, or all of it if there is no mark.
func afterMark(output string) (rest string, isMarked bool) {
	if _, rest, isMarked := strings.Cut(output, mark); isMarked {
		return rest, true
	}
	return output, false
}

// A markedReader reads what follows the mark.
type markedReader struct {
	reader *bufio.Reader
	// noise is what has been read in search of the mark. It is emptied when the mark is found.
	noise    []byte
	isMarked bool
}

func newMarkedReader(r io.Reader) *markedReader { return &markedReader{reader: bufio.NewReader(r)} }

func (m *markedReader) Read(b []byte) (int, error) {
	for !m.isMarked {
		line, err := m.reader.ReadBytes('\n')
		m.noise = append(m.noise, line...)
		if err != nil {
			return 0, err
		}
		m.isMarked = bytes.HasSuffix(line, []byte(mark))
	}
	m.noise = nil
	return m.reader.Read(b)
}

// quietRole runs the ssh command in its arguments, passes on its output without the noise, and exits as it does.
var quietRole = reexec.Register("ssh", func(ctx context.Context, args []string) error {
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	RunAsOperator(cmd)
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL // However this process ends, the session ends with it.
	cmd.Stdin = os.Stdin
	stdout, stdoutErr := cmd.StdoutPipe()
	stderr, stderrErr := cmd.StderrPipe()
	if err := errors.Join(stdoutErr, stderrErr); err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { os.Exit(statusSSHFailed) }) // That is what ssh does on a signal.

	var copying sync.WaitGroup
	copying.Go(func() { _, _ = io.Copy(os.Stdout, newMarkedReader(stdout)) })
	messages := newMarkedReader(stderr)
	_, _ = io.Copy(os.Stderr, messages)
	_, _ = os.Stderr.Write(messages.noise) // If the mark never came, this says why the command did not run.
	copying.Wait()

	_ = cmd.Wait() // The exit status holds any failure.
	if status := cmd.ProcessState.ExitCode(); status >= 0 {
		os.Exit(status)
	}
	os.Exit(statusSSHFailed)
	return nil
})
