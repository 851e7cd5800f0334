package image

import (
	"io/fs"
	"os"
	"path"
	"strings"

	"golang.org/x/sys/unix"
)

// maxLinks is how many symbolic links Linux follows in one path.
const maxLinks = 40

// resolve follows the symbolic links in a path as a process in the container would: an absolute target starts at the
// root, and ".." stops there. os.Root alone refuses such links, which images are full of. The result is relative to the
// root, has no link in it, and need not exist.
func resolve(root *os.Root, name string) (string, error) {
	resolved := "."
	pending := strings.Split(name, "/")
	for links := 0; len(pending) > 0; {
		next := path.Join(".", path.Join("/", resolved, pending[0]))
		pending = pending[1:]
		target, err := root.Readlink(next)
		if err != nil {
			// It is no link. Any other problem shows when the path is used.
			resolved = next
			continue
		}
		links++
		if links > maxLinks {
			return "", &fs.PathError{Op: "resolve", Path: name, Err: unix.ELOOP}
		}
		if path.IsAbs(target) {
			resolved = "."
		}
		pending = append(strings.Split(target, "/"), pending...)
	}
	return resolved, nil
}
