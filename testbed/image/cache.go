package image

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"volur/internal/input"
)

// CacheVariable is the environment variable that moves the cache to another folder.
const CacheVariable = "VOLUR_IMAGE_CACHE"

// An image's folder in the cache holds its config, its layers as they came, and the root once that is unpacked.
// The layers are kept so that the image can be sent to other machines.
const (
	configFile = "config.json"
	rootFolder = "root"
)

func layerFile(index int) string { return fmt.Sprint("layer-", index+1) }

// A cache is a folder with a folder for each image, named after its digest. Each appears whole, by a rename, so
// readers need no lock. Only the cache's owner may enter it, because images hold setuid programs.
type cache string

// CacheFolder returns the folder in which this user's images are kept.
func CacheFolder() string {
	if folder := os.Getenv(CacheVariable); folder != "" {
		absolute, _ := filepath.Abs(folder) // This fails only if the working directory is gone.
		return absolute
	}
	if folder, err := os.UserCacheDir(); err == nil && os.Geteuid() != 0 {
		return filepath.Join(folder, "volur", "images")
	}
	return "/var/cache/volur/images"
}

func openCache() cache { return cache(CacheFolder()) }

// path returns the path of an image's folder, or of a file in it.
func (c cache) path(digest string, file ...string) string {
	return filepath.Join(string(c), strings.TrimPrefix(digest, "sha256:"), filepath.Join(file...))
}

// IsCached reports whether the cache has the image with a digest.
func IsCached(digest string) bool { return openCache().has(digest) }

func (c cache) has(digest string) bool {
	return digestPattern.MatchString(digest) && exists(c.path(digest, configFile))
}

func (c cache) require(digest string) error {
	if !c.has(digest) {
		return input.Errorf("no image in %s has this digest: give the image's name", c)
	}
	return nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func (c cache) create() error {
	// The mode is meant for the cache alone, and not for the folders above it.
	if err := os.MkdirAll(filepath.Dir(string(c)), 0o755); err != nil {
		return err
	}
	return os.MkdirAll(string(c), 0o700)
}

// unnamedFile returns a file that disappears when it is closed. It is not in /tmp, which may be in memory.
func (c cache) unnamedFile() (*os.File, error) {
	if err := c.create(); err != nil {
		return nil, err
	}
	file, err := os.CreateTemp(string(c), "archive-")
	if err != nil {
		return nil, err
	}
	return file, os.Remove(file.Name())
}

// add copies an image into the cache, unless it is there, and returns its digest.
func (c cache) add(ctx context.Context, from *source, options Options) (string, error) {
	config, err := from.parseConfig(options.Architecture)
	if err != nil {
		return "", err
	}
	var done, total int64
	for _, layer := range from.layers {
		total += layer.size
	}
	onRead := func(n int) {
		done += int64(n)
		if options.Progress != nil {
			options.Progress(min(done, total), total)
		}
	}

	digest := from.digest()
	return digest, c.build(ctx, digest, c.path(digest), func(folder string) error {
		for i, layer := range from.layers {
			err := copyLayer(ctx, filepath.Join(folder, layerFile(i)), layer, config.RootFS.DiffIDs[i], onRead)
			if err != nil {
				return fmt.Errorf("layer %d: %w", i+1, err)
			}
		}
		return os.WriteFile(filepath.Join(folder, configFile), from.config, 0o600)
	})
}

// copyLayer stores a layer, and checks it against the hash in the image's config. Without that check, one image could
// put its files under the digest of another.
func copyLayer(ctx context.Context, path string, layer blob, want v1.Hash, onRead func(int)) (err error) {
	stream, err := layer.open()
	if errors.Is(err, os.ErrNotExist) {
		return brokenError("%v", err)
	}
	if err != nil {
		return err
	}
	defer stream.Close()
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()

	hash := sha256.New()
	metered := &meteredReader{ctx: ctx, reader: io.TeeReader(stream, file), onRead: onRead}
	if err := decompressTo(hash, metered); err != nil {
		return err
	}
	if fmt.Sprintf("sha256:%x", hash.Sum(nil)) != want.String() {
		return brokenError("the layer does not match its checksum")
	}
	return nil
}

func (c cache) readConfig(digest string) (*v1.ConfigFile, error) {
	file, err := os.Open(c.path(digest, configFile))
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return v1.ParseConfigFile(file)
}

// unpack makes the root of an image in the cache, unless it is there.
func (c cache) unpack(ctx context.Context, digest string) (Image, error) {
	config, err := c.readConfig(digest)
	if err != nil {
		return Image{}, err
	}
	root := c.path(digest, rootFolder)
	err = c.build(ctx, digest, root, func(folder string) error {
		if err := os.Chmod(folder, 0o755); err != nil {
			return err
		}
		for i := range config.RootFS.DiffIDs {
			if err := applyLayerFile(ctx, folder, c.path(digest, layerFile(i))); err != nil {
				return fmt.Errorf("layer %d: %w", i+1, err)
			}
		}
		return nil
	})
	if input.IsBad(err) {
		// No later attempt could unpack these layers either.
		err = errors.Join(err, c.remove(ctx, digest))
	}
	if err != nil {
		return Image{}, err
	}
	return newImage(digest, root, config.Config), nil
}

func applyLayerFile(ctx context.Context, folder, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	plain, err := decompress(&meteredReader{ctx: ctx, reader: file})
	if err != nil {
		return err
	}
	defer plain.Close()
	err = applyLayer(folder, plain)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return err
}
