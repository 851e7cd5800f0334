package fleet

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"os"

	"volur/internal/machine/reexec"
)

// Pack returns a program as Install takes it.
func Pack(path string) ([]byte, error) {
	program, err := os.ReadFile(path)
	var packed bytes.Buffer
	writer, _ := gzip.NewWriterLevel(&packed, gzip.BestSpeed) // the level is sound
	_, _ = writer.Write(program)                              // to memory
	err = errors.Join(err, writer.Close())
	return packed.Bytes(), err
}

// copying keeps so few copies under way that a slow uplink still has room for ssh's keepalives.
var copying = make(chan struct{}, 6)

// Install copies a program to Binary.
func (l *Login) Install(ctx context.Context, packed []byte) (err error) {
	copying <- struct{}{}
	defer func() { <-copying }()
	_, err = l.run(ctx, bytes.NewReader(packed), asRoot(`umask 077 && mkdir -p "${1%/*}" && gzip -dc >"$1.new" && chmod 700 "$1.new" && mv "$1.new" "$1"`, l.Binary))
	return err
}

// Uninstall has the program play a last role, if it was ever installed, and then removes it.
func (l *Login) Uninstall(ctx context.Context, role reexec.Role, args ...string) error {
	const script = `if [ -e "$2" ]; then env "$@" || exit; fi; rm -f "$2" "$2.new" && { rmdir "${2%/*}" 2>/dev/null; true; }`
	_, err := l.run(ctx, nil, asRoot(script, append([]string{role.Variable(), l.Binary, string(role)}, args...)...))
	return err
}
