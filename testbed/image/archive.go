package image

import (
	"archive/tar"
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path"
	"strings"

	"github.com/google/go-containerregistry/pkg/name"
	"github.com/google/go-containerregistry/pkg/v1/tarball"

	"volur/internal/input"
)

const (
	archiveManifest = "manifest.json"
	// maxDocumentSize limits the JSON documents that are read into memory.
	maxDocumentSize = 16 << 20
)

// An archive is a file that `docker save` wrote. Its members are read in place. The package tarball would instead
// read the file again for each member, and compress every layer to learn its size.
type archive struct {
	files map[string]*io.SectionReader
	// links has the target of each link. A layer that occurs twice is stored once.
	links map[string]string
}

// openArchive opens an image in an archive, which may be compressed. The tag may be empty if there is only one image.
func openArchive(ctx context.Context, path, tag string) (*source, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	var start [magicSize]byte
	_, _ = file.ReadAt(start[:], 0) // A short file is reported when its members are listed.
	if isCompressed(start[:]) {
		defer file.Close()
		return openArchiveStream(ctx, file, tag)
	}
	return openArchiveFile(file, tag)
}

// openArchiveStream copies an archive into a file without a name, since its manifest may come last.
func openArchiveStream(ctx context.Context, stream io.Reader, tag string) (*source, error) {
	file, err := openCache().unnamedFile()
	if err != nil {
		return nil, err
	}
	if err := decompressTo(file, &meteredReader{ctx: ctx, reader: stream}); err != nil {
		_ = file.Close()
		return nil, err
	}
	return openArchiveFile(file, tag)
}

// openArchiveFile takes over the closing of the file.
func openArchiveFile(file *os.File, tag string) (*source, error) {
	info, err := file.Stat()
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	s, err := readArchive(io.NewSectionReader(file, 0, info.Size()), tag)
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	s.file = file
	return s, nil
}

func readArchive(file *io.SectionReader, tag string) (*source, error) {
	a, err := listMembers(file)
	if err != nil {
		return nil, input.Errorf("the file is cut short, or is no tar archive (%v): make it with `docker save`", err)
	}
	if a.files[archiveManifest] == nil {
		return nil, input.Errorf("the archive has no %s: make it with `docker save`, and not `docker export`",
			archiveManifest)
	}
	entry, err := a.findImage(tag)
	if err != nil {
		return nil, err
	}

	config, err := a.readDocument(entry.Config)
	if err != nil {
		return nil, err
	}
	s := &source{config: config}
	// Docker and Podman name the config after its hash.
	claimed := "sha256:" + strings.TrimPrefix(strings.TrimSuffix(path.Base(entry.Config), ".json"), "sha256:")
	if digestPattern.MatchString(claimed) && claimed != s.digest() {
		return nil, brokenError("its config does not match its checksum")
	}
	for _, layer := range entry.Layers {
		member, err := a.open(layer)
		if err != nil {
			return nil, err
		}
		open := func() (io.ReadCloser, error) { return io.NopCloser(member), nil }
		s.layers = append(s.layers, blob{size: member.Size(), open: open})
	}
	return s, nil
}

// listMembers reads only the headers of an archive.
func listMembers(file *io.SectionReader) (*archive, error) {
	a := &archive{files: map[string]*io.SectionReader{}, links: map[string]string{}}
	reader := tar.NewReader(file)
	for {
		header, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return a, nil
		}
		if err != nil {
			return nil, err
		}
		member := path.Clean(header.Name)
		switch header.Typeflag {
		case tar.TypeReg:
			offset, _ := file.Seek(0, io.SeekCurrent) // A section cannot fail to tell its offset.
			a.files[member] = io.NewSectionReader(file, offset, header.Size)
		case tar.TypeSymlink:
			a.links[member] = path.Join(path.Dir(member), header.Linkname)
		case tar.TypeLink:
			a.links[member] = path.Clean(header.Linkname)
		}
	}
}

func (a *archive) findImage(tag string) (tarball.Descriptor, error) {
	document, err := a.readDocument(archiveManifest)
	if err != nil {
		return tarball.Descriptor{}, err
	}
	var manifest tarball.Manifest
	if err := json.Unmarshal(document, &manifest); err != nil || len(manifest) == 0 {
		return tarball.Descriptor{}, brokenError("%s is not a list of images", archiveManifest)
	}
	if tag == "" && len(manifest) == 1 {
		return manifest[0], nil
	}

	var tags []string
	for _, entry := range manifest {
		for _, entryTag := range entry.RepoTags {
			if fullName(entryTag) == fullName(tag) {
				return entry, nil
			}
			tags = append(tags, entryTag)
		}
	}
	if tag != "" {
		return tarball.Descriptor{}, input.Unknown("tag", tag, tags)
	}
	return tarball.Descriptor{}, input.Errorf(
		"the archive has several images: write docker-archive:FILE:NAME:TAG, with one of %s", strings.Join(tags, ", "))
}

// fullName adds the default registry and tag to a name.
func fullName(text string) string {
	if tag, err := name.NewTag(text); err == nil {
		return tag.Name()
	}
	return text
}

// open returns a new reader of a member.
func (a *archive) open(member string) (*io.SectionReader, error) {
	target := path.Clean(member)
	for range maxLinks {
		if file := a.files[target]; file != nil {
			return io.NewSectionReader(file, 0, file.Size()), nil
		}
		target = a.links[target]
	}
	return nil, brokenError("the archive lacks %q", member)
}

func (a *archive) readDocument(member string) ([]byte, error) {
	file, err := a.open(member)
	if err != nil {
		return nil, err
	}
	if file.Size() > maxDocumentSize {
		return nil, brokenError("%q is too large", member)
	}
	return io.ReadAll(file)
}
