package image

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"volur/internal/input"
)

// Cached describes an image in the cache.
type Cached struct {
	Digest string `json:"digest"`
	// References is empty for an image whose tag has moved on, or that another machine sent.
	References   []string `json:"references"`
	Architecture string   `json:"architecture"`
	// Bytes is the size of the image's layers and unpacked files together.
	Bytes int64 `json:"bytes"`
}

// ShortDigest returns the start of the digest, as Docker prints it.
func (c Cached) ShortDigest() string { return strings.TrimPrefix(c.Digest, "sha256:")[:12] }

// List returns the images in the cache, in the order of their references.
func List() ([]Cached, error) {
	c := openCache()
	entries, err := os.ReadDir(string(c))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	images := []Cached{}
	for _, entry := range entries {
		digest := "sha256:" + entry.Name()
		if !c.has(digest) {
			continue
		}
		image := Cached{Digest: digest, References: []string{}, Bytes: sizeOf(c.path(digest))}
		// An image with a damaged config is still listed, so that it can be removed.
		if config, err := c.readConfig(digest); err == nil {
			image.Architecture = config.Architecture
		}
		for _, tag := range c.tagsOf(digest) {
			image.References = append(image.References, tag.Reference)
		}
		slices.Sort(image.References)
		images = append(images, image)
	}
	slices.SortStableFunc(images, func(a, b Cached) int { return slices.Compare(a.References, b.References) })
	return images, nil
}

func sizeOf(folder string) (size int64) {
	_ = filepath.Walk(folder, func(_ string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode().IsRegular() {
			size += info.Size()
		}
		return nil
	})
	return size
}

// Find returns the images in the cache that a reference, a digest or a short digest stands for.
// A tag stands for one image of each architecture.
func Find(text string) ([]Cached, error) {
	images, err := List()
	if err != nil {
		return nil, err
	}
	full := text
	if ref, err := parseReference(text); err == nil && ref.kind != inCache {
		full = ref.String()
	}
	images = slices.DeleteFunc(images, func(image Cached) bool {
		return text != image.Digest && text != image.ShortDigest() && !slices.Contains(image.References, full)
	})
	if len(images) == 0 {
		return nil, input.Errorf("image %s is not in %s: `volur image ls` lists those that are", text, CacheFolder())
	}
	return images, nil
}

// Remove removes images from the cache. It removes none if a lab is using one of them.
func Remove(ctx context.Context, images []Cached) error {
	c := openCache()
	for _, image := range images {
		if isMounted(c.path(image.Digest, rootFolder)) {
			return input.Errorf("a lab is using the image %s: take it down first", image.ShortDigest())
		}
	}
	for _, image := range images {
		if err := c.remove(ctx, image.Digest); err != nil {
			return err
		}
	}
	return nil
}

// isMounted reports whether a mount in any process's namespace, such as an overlay, mentions a folder.
func isMounted(folder string) bool {
	tables, _ := filepath.Glob("/proc/[0-9]*/mountinfo")
	escaped := []byte(strings.ReplaceAll(folder, " ", `\040`))
	return slices.ContainsFunc(tables, func(table string) bool {
		mounts, _ := os.ReadFile(table) // The process may have exited.
		return bytes.Contains(mounts, escaped)
	})
}

func (c cache) remove(ctx context.Context, digest string) error {
	return c.withStaging(ctx, digest, func(staging *os.File) error {
		for _, tag := range c.tagsOf(digest) {
			_ = os.Remove(c.tagPath(tag)) // A record without its image is ignored.
		}
		// The image goes in one step, and is then deleted with the staging folder.
		err := os.Rename(c.path(digest), filepath.Join(staging.Name(), "removed"))
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
}
