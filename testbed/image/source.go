package image

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"slices"
	"strings"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"volur/internal/input"
)

// A source is an image outside the cache, whose layers have yet to be read.
type source struct {
	config []byte
	layers []blob
	// file, if it is set, is what the layers are read from.
	file io.Closer
}

// A blob is a layer as it is stored, which may be compressed.
type blob struct {
	size int64
	open func() (io.ReadCloser, error)
}

func (s *source) close() {
	if s.file != nil {
		_ = s.file.Close() // It was only read.
	}
}

func (s *source) digest() string { return fmt.Sprintf("sha256:%x", sha256.Sum256(s.config)) }

// parseConfig returns the image's config, or an error if the image cannot run on an architecture.
func (s *source) parseConfig(architecture string) (*v1.ConfigFile, error) {
	config, err := v1.ParseConfigFile(bytes.NewReader(s.config))
	if err != nil {
		return nil, brokenError("its config cannot be read: %v", err)
	}
	platform := v1.Platform{OS: config.OS, Architecture: config.Architecture}
	if !suits(platform, architecture) {
		return nil, platformError([]string{platform.String()}, architecture)
	}
	if len(config.RootFS.DiffIDs) != len(s.layers) {
		return nil, brokenError("it has %d layers, and its config lists %d", len(s.layers), len(config.RootFS.DiffIDs))
	}
	return config, nil
}

// suits reports whether an image for a platform runs on an architecture. Images made by hand may name no platform.
func suits(platform v1.Platform, architecture string) bool {
	return slices.Contains([]string{"", "linux"}, platform.OS) &&
		slices.Contains([]string{"", architecture}, platform.Architecture)
}

func sourceOf(image v1.Image) (*source, error) {
	manifest, err := image.Manifest()
	if err != nil {
		return nil, err
	}
	config, err := image.RawConfigFile()
	if err != nil {
		return nil, err
	}
	s := &source{config: config}
	if s.digest() != manifest.Config.Digest.String() {
		return nil, brokenError("its config does not match its checksum")
	}
	for _, descriptor := range manifest.Layers {
		layer, err := image.LayerByDigest(descriptor.Digest)
		if err != nil {
			return nil, err
		}
		s.layers = append(s.layers, blob{size: descriptor.Size, open: layer.Compressed})
	}
	return s, nil
}

// sourceAmong returns the first of an index's entries that suits an architecture. An entry may be an index itself.
func sourceAmong(index v1.ImageIndex, entries []v1.Descriptor, architecture string) (*source, error) {
	const maxDepth = 4
	for range maxDepth {
		entry, err := chooseEntry(entries, architecture)
		if err != nil {
			return nil, err
		}
		if !entry.MediaType.IsIndex() {
			image, err := index.Image(entry.Digest)
			if err != nil {
				return nil, err
			}
			return sourceOf(image)
		}
		index, err = index.ImageIndex(entry.Digest)
		if err != nil {
			return nil, err
		}
		manifest, err := index.IndexManifest()
		if err != nil {
			return nil, err
		}
		entries = manifest.Manifests
	}
	return nil, brokenError("its indexes are nested more than %d deep", maxDepth)
}

func chooseEntry(entries []v1.Descriptor, architecture string) (v1.Descriptor, error) {
	var offered []string
	for _, entry := range entries {
		if entry.Platform == nil || suits(*entry.Platform, architecture) {
			return entry, nil
		}
		// Docker stores an image's attestations under this platform.
		if entry.Platform.OS != "unknown" {
			offered = append(offered, entry.Platform.String())
		}
	}
	if len(offered) == 0 {
		return v1.Descriptor{}, brokenError("its index lists no image")
	}
	return v1.Descriptor{}, platformError(offered, architecture)
}

func platformError(offered []string, architecture string) error {
	return input.Errorf("it is built for %s, and the machine is linux/%s: use an image that is built for that",
		strings.Join(offered, ", "), architecture)
}

func brokenError(format string, args ...any) error {
	return input.Errorf("the image is broken (%s): build or save it again", fmt.Sprintf(format, args...))
}
