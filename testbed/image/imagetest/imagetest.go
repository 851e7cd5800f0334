// Package imagetest builds container images from this machine's programs, and serves them on loopback.
//
// This package is not part of Volur's public API, and may change in any release.
package imagetest

import (
	"archive/tar"
	"bytes"
	"cmp"
	"io"
	"log"
	"maps"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-containerregistry/pkg/name"
	"github.com/google/go-containerregistry/pkg/registry"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/layout"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/remote"
	"github.com/google/go-containerregistry/pkg/v1/tarball"

	"volur/internal/testkit/sandbox"
)

// Spec describes an image.
type Spec struct {
	// Programs are looked up in PATH, and go into /bin with the shared libraries that they need.
	Programs []string
	// Files has the text of further files by their paths. Everyone may read and execute them.
	Files map[string]string
	// Layers are tar archives that go on top.
	Layers [][]byte
	// Architecture is this machine's by default.
	Architecture string

	Entrypoint []string
	Cmd        []string
	Env        []string
	User       string
	WorkingDir string
}

// Image is an image in memory.
type Image struct{ v1.Image }

// Build builds an image. It skips the test if a program is not installed.
func Build(t testing.TB, spec Spec) Image {
	t.Helper()
	files := map[string]string{}
	maps.Copy(files, spec.Files)
	for _, program := range spec.Programs {
		addProgram(t, files, program)
	}
	entries := []Entry{{Header: tar.Header{Name: "tmp", Typeflag: tar.TypeDir, Mode: 0o1777}}}
	for _, path := range slices.Sorted(maps.Keys(files)) {
		header := tar.Header{Name: strings.TrimPrefix(path, "/"), Mode: 0o755}
		entries = append(entries, Entry{Header: header, Text: files[path]})
	}

	image, err := mutate.ConfigFile(empty.Image, &v1.ConfigFile{
		OS:           "linux",
		Architecture: cmp.Or(spec.Architecture, runtime.GOARCH),
		RootFS:       v1.RootFS{Type: "layers"},
		Config: v1.Config{
			Entrypoint: spec.Entrypoint,
			Cmd:        spec.Cmd,
			Env:        spec.Env,
			User:       spec.User,
			WorkingDir: spec.WorkingDir,
		},
	})
	check(t, err)
	for _, archive := range append([][]byte{Layer(t, entries...)}, spec.Layers...) {
		open := func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(archive)), nil }
		layer, err := tarball.LayerFromOpener(open, tarball.WithCompressedCaching)
		check(t, err)
		image, err = mutate.AppendLayers(image, layer)
		check(t, err)
	}
	return Image{image}
}

var libraryPattern = regexp.MustCompile(`(/\S+) \(0x`)

func addProgram(t testing.TB, files map[string]string, program string) {
	t.Helper()
	path, err := exec.LookPath(program)
	if err != nil {
		sandbox.Lacks(t, program+": `make test` installs it")
	}
	sources := map[string]string{"/bin/" + filepath.Base(program): path}
	libraries, _ := exec.Command("ldd", path).Output() // It fails for a static program.
	for _, match := range libraryPattern.FindAllStringSubmatch(string(libraries), -1) {
		sources[match[1]] = match[1]
	}
	for target, source := range sources {
		content, err := os.ReadFile(source)
		check(t, err)
		files[target] = string(content)
	}
}

// Entry is a member of a tar archive. Its size is that of Text.
type Entry struct {
	tar.Header
	Text string
}

// Layer returns a tar archive.
func Layer(t testing.TB, entries ...Entry) []byte {
	t.Helper()
	var archive bytes.Buffer
	writer := tar.NewWriter(&archive)
	for _, entry := range entries {
		entry.Size = int64(len(entry.Text))
		check(t, writer.WriteHeader(&entry.Header))
		_, err := io.WriteString(writer, entry.Text)
		check(t, err)
	}
	check(t, writer.Close())
	return archive.Bytes()
}

// Archive writes the image as `docker save` would, and returns its reference.
func (i Image) Archive(t testing.TB) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "image.tar")
	check(t, tarball.WriteToFile(path, name.MustParseReference("localhost/test:latest"), i.Image))
	return "docker-archive:" + path
}

// Folder writes the image as an OCI folder, and returns its reference.
func (i Image) Folder(t testing.TB) string {
	t.Helper()
	folder, err := layout.Write(t.TempDir(), empty.Index)
	check(t, err)
	check(t, folder.AppendImage(i.Image))
	return "oci:" + string(folder)
}

// Serve serves the image from a new registry, and returns its reference.
func (i Image) Serve(t testing.TB) string {
	t.Helper()
	reference := NewRegistry(t).Listener.Addr().String() + "/test:latest"
	i.Push(t, reference)
	return reference
}

// Push stores the image in a registry from NewRegistry.
func (i Image) Push(t testing.TB, reference string) {
	t.Helper()
	parsed, err := name.ParseReference(reference)
	check(t, err)
	check(t, remote.Write(parsed, i.Image))
}

// NewRegistry serves an empty registry on loopback until the test ends.
func NewRegistry(t testing.TB) *httptest.Server {
	server := httptest.NewServer(registry.New(registry.Logger(log.New(io.Discard, "", 0))))
	t.Cleanup(server.Close)
	return server
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
