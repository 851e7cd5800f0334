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

// Talk is a role that runs on a machine, and its standard input and output. It is a net.Conn without deadlines.
type Talk struct {
	io.Reader
	io.Writer
	net.Conn // only to have its other methods, which nothing calls

	decoder *json.Decoder
	wait    func() error
}

// Start begins a role. The end of ctx cuts it off, which the role sees as the end of its input.
func (l *Login) Start(ctx context.Context, role reexec.Role, args ...string) (*Talk, error) {
	var said bytes.Buffer
	cmd := l.Command(ctx, false, role, args...)
	cmd.Stderr = &said
	input, inputErr := cmd.StdinPipe()
	output, outputErr := cmd.StdoutPipe()
	if err := errors.Join(inputErr, outputErr); err != nil {
		return nil, err
	}
	if err := cmd.Start(); errors.As(err, new(*exec.Error)) {
		return nil, errors.New("other machines are reached by ssh, which is not installed: install an OpenSSH client")
	} else if err != nil {
		return nil, err
	}
	// With a shared connection the pipes outlive ssh, so a read must be cut off too.
	stop := context.AfterFunc(ctx, func() { _, _ = input.Close(), output.Close() })
	wait := sync.OnceValue(func() error {
		defer stop()
		_ = input.Close()
		if err := cmd.Wait(); ctx.Err() == nil {
			return l.Explain(err, said.String())
		}
		return ctx.Err()
	})
	return &Talk{Reader: output, Writer: input, decoder: json.NewDecoder(output), wait: wait}, nil
}

// Answering returns the role's own side of a Talk.
func Answering() *Talk {
	return &Talk{Reader: os.Stdin, Writer: os.Stdout, decoder: json.NewDecoder(os.Stdin), wait: func() error { return nil }}
}

// Read implements net.Conn.
func (t *Talk) Read(b []byte) (int, error) { return t.Reader.Read(b) }

// Write implements net.Conn.
func (t *Talk) Write(b []byte) (int, error) { return t.Writer.Write(b) }

// Send writes a value.
func (t *Talk) Send(value any) error { return t.blame(json.NewEncoder(t.Writer).Encode(value)) }

// Receive reads one.
func (t *Talk) Receive(value any) error { return t.blame(t.decoder.Decode(value)) }

// Ask is Send and then Receive.
func (t *Talk) Ask(question, answer any) error {
	if err := t.Send(question); err != nil {
		return err
	}
	return t.Receive(answer)
}

// blame returns why the role has ended, in place of a broken pipe.
func (t *Talk) blame(err error) error {
	if err == nil {
		return nil
	} else if ended := t.wait(); ended != nil {
		return ended
	}
	return err
}

// Close ends the role's input, and waits for it to end.
func (t *Talk) Close() error { return t.wait() }

// UntilHangUp returns a context that ends with the input. Nothing more can be received.
func (t *Talk) UntilHangUp(ctx context.Context) context.Context {
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		defer cancel()
		_, _ = io.Copy(io.Discard, t.Reader)
	}()
	return ctx
}

// Each calls do for all items at once, and returns their errors in order.
func Each[T any](items []T, do func(index int, item T) error) []error {
	errs := make([]error, len(items))
	var group sync.WaitGroup
	for i, item := range items {
		group.Go(func() { errs[i] = do(i, item) })
	}
	group.Wait()
	return errs
}
