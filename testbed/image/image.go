// Package image fetches container images from registries, OCI folders and archives, and keeps them in a cache.
//
// This package is not part of Volur's public API, and may change in any release.
package image

import (
	"cmp"
	"context"
	"fmt"
	"runtime"

	v1 "github.com/google/go-containerregistry/pkg/v1"
)

// Image is an image in the cache.
type Image struct {
	// Digest is the hash of the image's config, which Docker calls the image ID. It is the same wherever the image
	// came from. It is also a reference, for as long as the image is in the cache.
	Digest string
	// Root is the folder with the image's files. All labs share it, so nothing may write to it.
	Root string

	Entrypoint []string
	Cmd        []string
	Env        []string
	User       string
	WorkingDir string
}

// Options say how to fetch an image. The zero value is ready to use.
type Options struct {
	// Architecture is a name of Go's, such as arm64. The default is this machine's.
	Architecture string
	// Refresh asks the registry what a tag stands for, even if the tag is in the cache.
	Refresh bool
	// Progress, if it is set, is told how many bytes of the layers have been read. A cached image causes no call.
	Progress func(done, total int64)
}

// Fetch puts an image into the cache and unpacks it, as far as that has not been done before. Several processes may
// fetch at once. A fetch that fails or is interrupted leaves no part of an image behind.
//
// A reference is a name in a registry, oci:FOLDER[:TAG], docker-archive:FILE[:NAME:TAG], or an Image's Digest.
func Fetch(ctx context.Context, reference string, options Options) (Image, error) {
	digest, err := Pull(ctx, reference, options)
	if err != nil {
		return Image{}, err
	}
	image, err := openCache().unpack(ctx, digest)
	return image, describeFailure(ctx, reference, err)
}

// Pull is Fetch without the unpacking, so it needs no root. It returns the image's digest.
func Pull(ctx context.Context, reference string, options Options) (string, error) {
	options.Architecture = cmp.Or(options.Architecture, runtime.GOARCH)
	digest, err := pull(ctx, reference, options)
	return digest, describeFailure(ctx, reference, err)
}

func pull(ctx context.Context, text string, options Options) (string, error) {
	ref, err := parseReference(text)
	if err != nil {
		return "", err
	}
	c := openCache()
	if ref.kind == inCache {
		return text, c.require(text)
	}

	tag := tagRecord{Reference: ref.String(), Architecture: options.Architecture}
	tag.Stamp, err = ref.stamp()
	if err != nil {
		return "", err
	}
	// An OCI folder has no stamp, and its index is quick to read.
	if digest := c.lookUp(tag); digest != "" && !options.Refresh && ref.kind != inFolder {
		return digest, nil
	}

	from, err := ref.open(ctx, options.Architecture)
	if err != nil {
		return "", err
	}
	defer from.close()
	tag.Digest, err = c.add(ctx, from, options)
	if err != nil {
		return "", err
	}
	return tag.Digest, c.remember(tag)
}

// describeFailure names the image in an error. After an interruption, any other error is only its result.
func describeFailure(ctx context.Context, reference string, err error) error {
	if err == nil {
		return nil
	}
	if ctx.Err() != nil {
		return fmt.Errorf("the fetch of image %s was interrupted: %w", reference, ctx.Err())
	}
	return fmt.Errorf("image %s: %w", reference, err)
}

func newImage(digest, root string, config v1.Config) Image {
	return Image{
		Digest:     digest,
		Root:       root,
		Entrypoint: config.Entrypoint,
		Cmd:        config.Cmd,
		Env:        config.Env,
		User:       config.User,
		WorkingDir: config.WorkingDir,
	}
}
