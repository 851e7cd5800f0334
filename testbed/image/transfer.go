package image

import (
	"archive/tar"
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"runtime"

	"github.com/google/go-containerregistry/pkg/v1/tarball"
)

// Export writes an image in the cache as a compressed archive, for Import on another machine.
func Export(digest string, to io.Writer) error {
	c := openCache()
	config, err := c.readConfig(digest)
	if err != nil {
		return err
	}
	entry := tarball.Descriptor{Config: configFile}
	for i := range config.RootFS.DiffIDs {
		entry.Layers = append(entry.Layers, layerFile(i))
	}

	compressor, _ := gzip.NewWriterLevel(to, gzip.BestSpeed) // Only a bad level fails.
	writer := tar.NewWriter(compressor)
	for _, name := range append([]string{configFile}, entry.Layers...) {
		if err := exportFile(writer, name, c.path(digest, name)); err != nil {
			return err
		}
	}
	manifest, _ := json.Marshal(tarball.Manifest{entry}) // It holds only text.
	if err := writer.WriteHeader(&tar.Header{Name: archiveManifest, Size: int64(len(manifest))}); err != nil {
		return err
	}
	if _, err := writer.Write(manifest); err != nil {
		return err
	}
	return errors.Join(writer.Close(), compressor.Close())
}

func exportFile(writer *tar.Writer, name, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if err := writer.WriteHeader(&tar.Header{Name: name, Size: info.Size()}); err != nil {
		return err
	}
	_, err = io.Copy(writer, file)
	return err
}

// Import adds the image that Export wrote to the cache, and returns its digest.
func Import(ctx context.Context, archive io.Reader) (string, error) {
	from, err := openArchiveStream(ctx, archive, "")
	if err != nil {
		return "", err
	}
	defer from.close()
	return openCache().add(ctx, from, Options{Architecture: runtime.GOARCH})
}
