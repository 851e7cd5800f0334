package fleet

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"io"
	"os"

	"volur/internal/machine/reexec"
)

// Compress reads a program, and returns it compressed for Install.
func Compress(path string) ([]byte, error) {
	program, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var compressed bytes.Buffer
	writer, _ := gzip.NewWriterLevel(&compressed, gzip.BestSpeed) // Only a bad level fails.
	_, _ = writer.Write(program)                                  // Writing to memory cannot fail.
	err = writer.Close()
	return compressed.Bytes(), err
}

// copySlots limits how many copies run at once, so that a slow uplink still has room for ssh's keepalives.
var copySlots = make(chan struct{}, 6)

// Install copies a program from Compress to the machine, where it gets the path l.Binary.
func (l *Login) Install(ctx context.Context, compressed []byte) error {
	// $1 is the program's path.
	const script = `umask 077 && mkdir -p "${1%/*}" && gzip -dc >"$1.new" && chmod 700 "$1.new" && mv "$1.new" "$1"`

	copySlots <- struct{}{}
	defer func() { <-copySlots }()
	_, err := l.run(ctx, bytes.NewReader(compressed), asRoot(printMark+script, l.Binary))
	return err
}

// Uninstall runs the machine's copy of Volur in a role for the last time, and removes the copy if the role succeeds.
// It skips the role if Volur was never installed.
func (l *Login) Uninstall(ctx context.Context, role reexec.Role, args ...string) error {
	// $2 is the program's path. Its folder is removed only if no other lab's copy is in it.
	const script = `if [ -e "$2" ]; then env "$@" || exit; fi; ` +
		`rm -f "$2" "$2.new" && { rmdir "${2%/*}" 2>/dev/null; true; }`

	_, err := l.run(ctx, nil, asRoot(printMark+script, l.envArgs(role, args)...))
	return err
}

// Upload has write send a large stream, as the last thing in a session, and then closes the session.
func (s *Session) Upload(write func(io.Writer) error) error {
	copySlots <- struct{}{}
	defer func() { <-copySlots }()
	writer := bufio.NewWriterSize(s.writer, 64<<10)
	err := write(writer)
	// The writer keeps its first error. If it has none, the failure was on this side.
	if flushErr := writer.Flush(); flushErr != nil {
		return s.causeOf(flushErr)
	}
	return cmp.Or(err, s.Close())
}
