package container

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// connectStreams gives a runc command this process's input and output. Call finish once the program has exited.
//
// runc makes the image's user the owner of the streams that it is given. So another user's files and terminals are
// reached through pipes, and stay their owner's.
func connectStreams(cmd *exec.Cmd, user uint32) (finish func(), err error) {
	cmd.Stdin, err = inputFrom(os.Stdin, user)
	if err != nil {
		return nil, err
	}
	stdout, finishStdout, err := outputTo(os.Stdout, user)
	if err != nil {
		return nil, err
	}
	cmd.Stdout = stdout
	if isSameFile(os.Stdout, os.Stderr) {
		cmd.Stderr = stdout // One pipe keeps the order of the two.
		return finishStdout, nil
	}

	stderr, finishStderr, err := outputTo(os.Stderr, user)
	cmd.Stderr = stderr
	return func() {
		finishStdout()
		finishStderr()
	}, err
}

func isSameFile(a, b *os.File) bool {
	infoA, errA := a.Stat()
	infoB, errB := b.Stat()
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// needsPipe reports whether a stream is one whose owner matters, and is not the image's user already.
func needsPipe(stream *os.File, user uint32) bool {
	info, err := stream.Stat()
	if err != nil {
		return false
	}
	null, _ := os.Stat(os.DevNull)
	stat, _ := info.Sys().(*syscall.Stat_t)
	return stat.Uid != user && info.Mode()&(fs.ModeNamedPipe|fs.ModeSocket) == 0 && !os.SameFile(info, null)
}

func inputFrom(stream *os.File, user uint32) (*os.File, error) {
	if !needsPipe(stream, user) {
		return stream, nil
	}
	reader, writer, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	// To read a terminal from the background would stop this process. This way the read fails, and the input ends.
	signal.Ignore(unix.SIGTTIN)
	go func() {
		_, _ = io.Copy(writer, stream)
		_ = writer.Close()
	}()
	return reader, nil
}

func outputTo(stream *os.File, user uint32) (_ *os.File, finish func(), err error) {
	if !needsPipe(stream, user) {
		return stream, func() {}, nil
	}
	reader, writer, err := os.Pipe()
	if err != nil {
		return nil, func() {}, err
	}
	copied := make(chan struct{})
	go func() {
		// The wrappers hide the files' shortcuts for copying, which ignore the deadline.
		_, err := io.Copy(struct{ io.Writer }{stream}, struct{ io.Reader }{reader})
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			_ = reader.Close() // The program then learns that its output has failed.
		}
		close(copied)
	}()

	// A daemon that the program has left may keep the pipe open, so finish takes only what is in it now.
	return writer, func() {
		_ = reader.SetReadDeadline(time.Now())
		<-copied
		_ = reader.SetReadDeadline(time.Time{})
		waiting, _ := unix.IoctlGetUint32(int(writer.Fd()), unix.TIOCINQ)
		_, _ = io.CopyN(struct{ io.Writer }{stream}, reader, int64(waiting))
	}, nil
}
