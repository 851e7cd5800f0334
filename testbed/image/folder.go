package image

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"slices"
	"strings"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/layout"

	"volur/internal/input"
)

// tagAnnotation holds an image's tag in the index of an OCI folder.
const tagAnnotation = "org.opencontainers.image.ref.name"

// openFolder opens an image in an OCI folder. The tag may be empty if the folder has only one.
func openFolder(path, tag, architecture string) (*source, error) {
	index, err := layout.ImageIndexFromPath(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, input.Errorf("there is no %s/index.json: name a folder in the OCI layout", path)
	}
	if err != nil {
		return nil, input.Errorf("%w: name a folder in the OCI layout", err)
	}
	manifest, err := index.IndexManifest()
	if err != nil {
		return nil, brokenError("index.json cannot be read: %v", err)
	}

	byTag := map[string][]v1.Descriptor{}
	for _, entry := range manifest.Manifests {
		entryTag := entry.Annotations[tagAnnotation]
		byTag[entryTag] = append(byTag[entryTag], entry)
	}
	tags := slices.Sorted(maps.Keys(byTag))
	switch {
	case len(tags) == 0:
		return nil, brokenError("its index lists no image")
	case tag != "" && byTag[tag] == nil:
		return nil, input.Unknown("tag", tag, tags)
	case tag == "" && len(tags) > 1:
		return nil, input.Errorf("the folder has several images: write oci:FOLDER:TAG, with one of %s",
			strings.Join(tags, ", "))
	}

	s, err := sourceAmong(index, byTag[cmp.Or(tag, tags[0])], architecture)
	if err != nil && !input.IsBad(err) {
		return nil, brokenError("%v", err)
	}
	return s, err
}
