package image

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/google/go-containerregistry/pkg/name"
	"golang.org/x/sys/unix"

	"volur/internal/input"
)

// A referenceKind says where an image is. The kinds that have a path are also the prefixes of their references.
type referenceKind string

const (
	inRegistry referenceKind = "registry"
	inCache    referenceKind = "cache"
	inFolder   referenceKind = "oci"
	inArchive  referenceKind = "docker-archive"
)

const referenceForms = "write a name such as alpine:3.20, oci:FOLDER[:TAG] or docker-archive:FILE"

var digestPattern = regexp.MustCompile(`^sha256:[0-9a-f]{64}$`)

// A reference says where to find an image.
type reference struct {
	kind referenceKind
	// name is set for an image in a registry.
	name name.Reference
	// path is the absolute path of a folder or an archive, and tag chooses among the images in it.
	path string
	tag  string
}

func parseReference(text string) (reference, error) {
	if digestPattern.MatchString(text) {
		return reference{kind: inCache}, nil
	}
	prefix, rest, hasPrefix := strings.Cut(text, ":")
	if kind := referenceKind(prefix); hasPrefix && (kind == inFolder || kind == inArchive) {
		path, tag, _ := strings.Cut(rest, ":")
		if path == "" {
			return reference{}, input.Errorf("the path is missing: %s", referenceForms)
		}
		path, err := filepath.Abs(path)
		return reference{kind: kind, path: path, tag: tag}, err
	}

	// A path without its prefix would otherwise be sent to a registry.
	isPath := strings.HasPrefix(text, ".") || strings.HasPrefix(text, "/") || strings.HasSuffix(text, ".tar")
	parsed, err := name.ParseReference(strings.TrimPrefix(text, "docker://"))
	if err != nil || isPath {
		return reference{}, input.Errorf("this is not the name of an image: %s", referenceForms)
	}
	return reference{kind: inRegistry, name: parsed}, nil
}

// String returns the reference in full, so that all ways to write it give the same text.
func (r reference) String() string {
	if r.kind == inRegistry {
		return r.name.Name()
	}
	return strings.TrimSuffix(fmt.Sprintf("%s:%s:%s", r.kind, r.path, r.tag), ":")
}

// stamp returns a text that changes whenever an archive does. It is empty for the other kinds.
func (r reference) stamp() (string, error) {
	if r.kind != inArchive {
		return "", nil
	}
	var stat unix.Stat_t
	err := unix.Stat(r.path, &stat)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return "", input.Errorf("there is no file %s: make it with `docker save -o FILE IMAGE`", r.path)
	case err != nil:
		return "", &os.PathError{Op: "read", Path: r.path, Err: err}
	case stat.Mode&unix.S_IFMT != unix.S_IFREG:
		return "", input.Errorf("%s is not a file: for an OCI folder, write oci:FOLDER", r.path)
	}
	// No program can set the time of the last change back, unlike the time of modification.
	return fmt.Sprint(stat.Ino, stat.Size, stat.Ctim.Nano()), nil
}

// open reads the image's config, but none of its layers.
func (r reference) open(ctx context.Context, architecture string) (*source, error) {
	switch r.kind {
	case inFolder:
		return openFolder(r.path, r.tag, architecture)
	case inArchive:
		return openArchive(ctx, r.path, r.tag)
	default:
		return openRegistry(ctx, r.name, architecture)
	}
}
