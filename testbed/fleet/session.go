package fleet

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"sync"

	"volur/internal/machine/reexec"
)

// Session is one end of an SSH session between the operator and a Volur process on another machine. It carries JSON
// values or plain bytes over that process's standard input and output.
type Session struct {
	// Conn is nil. It is embedded so that a session can serve as a net.Conn for callers that only read, write and
	// close. A session has no addresses and no deadlines.
	net.Conn

	reader  io.Reader
	writer  io.Writer
	decoder *json.Decoder
	// finish closes the remote process's input, waits for the process to exit, and returns its error.
	finish func() error
}

// Start runs Volur in a role on the machine, and returns the operator's end of the session.
// When ctx ends the session is cut, which the remote process sees as the end of its input.
func (l *Login) Start(ctx context.Context, role reexec.Role, args ...string) (*Session, error) {
	var stderr bytes.Buffer
	cmd := l.markedCommand(ctx, role, args)
	cmd.Stderr = &stderr
	stdin, stdinErr := cmd.StdinPipe()
	stdout, stdoutErr := cmd.StdoutPipe()
	if err := errors.Join(stdinErr, stdoutErr); err != nil {
		return nil, err
	}

	err := cmd.Start()
	if errors.As(err, new(*exec.Error)) {
		return nil, errors.New("other machines are reached by ssh, which is not installed: install an OpenSSH client")
	}
	if err != nil {
		return nil, err
	}

	// With a shared connection the pipes outlive the ssh process, so killing that would not end a blocked read.
	stopWatching := context.AfterFunc(ctx, func() {
		_ = stdin.Close()
		_ = stdout.Close()
	})
	finish := sync.OnceValue(func() error {
		defer stopWatching()
		_ = stdin.Close()
		err := cmd.Wait()
		if ctx.Err() != nil {
			return ctx.Err()
		}
		return l.explain(err, stderr.String())
	})
	reader := newMarkedReader(stdout)
	return &Session{reader: reader, writer: stdin, decoder: json.NewDecoder(reader), finish: finish}, nil
}

// AcceptSession returns the remote end of a session. It is for a process that Login.Start has started.
func AcceptSession() *Session {
	return &Session{
		reader:  os.Stdin,
		writer:  os.Stdout,
		decoder: json.NewDecoder(os.Stdin),
		finish:  func() error { return nil },
	}
}

// Read reads plain bytes from the other end.
func (s *Session) Read(b []byte) (int, error) { return s.reader.Read(b) }

// Write writes plain bytes to the other end.
func (s *Session) Write(b []byte) (int, error) { return s.writer.Write(b) }

// Send writes a value as JSON.
func (s *Session) Send(value any) error {
	return s.causeOf(json.NewEncoder(s.writer).Encode(value))
}

// Receive reads a JSON value.
func (s *Session) Receive(value any) error {
	return s.causeOf(s.decoder.Decode(value))
}

// Ask sends a request and receives the reply.
func (s *Session) Ask(request, reply any) error {
	if err := s.Send(request); err != nil {
		return err
	}
	return s.Receive(reply)
}

// causeOf replaces an error such as a broken pipe with the reason why the remote process exited, if it gave one.
func (s *Session) causeOf(err error) error {
	if err == nil {
		return nil
	}
	if exitErr := s.finish(); exitErr != nil {
		return exitErr
	}
	return err
}

// Close closes the remote process's input, and waits for the process to exit.
func (s *Session) Close() error { return s.finish() }

// UntilHangUp returns a context that ends when the other end closes the session.
// It discards all further input, so nothing can be received after it.
func (s *Session) UntilHangUp(ctx context.Context) context.Context {
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		defer cancel()
		_, _ = io.Copy(io.Discard, s.reader)
	}()
	return ctx
}
