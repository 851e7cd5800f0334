package image

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/layout"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/remote"
	"github.com/google/go-containerregistry/pkg/v1/tarball"

	"volur/internal/input"
	"volur/internal/testkit/sandbox"
	"volur/testbed/image/imagetest"
)

// The tests must not see the user's own logins.
func TestMain(m *testing.M) {
	for _, name := range strings.Fields("SUDO_UID REGISTRY_AUTH_FILE DOCKER_CONFIG XDG_RUNTIME_DIR XDG_CONFIG_HOME") {
		_ = os.Unsetenv(name)
	}
	_ = os.Setenv("HOME", "/nonexistent")
	os.Exit(m.Run())
}

func useNewCache(t *testing.T) { t.Setenv(CacheVariable, filepath.Join(t.TempDir(), "cache")) }

// imageSaying returns an image of three layers, with one file that has a text.
func imageSaying(t testing.TB, text string) imagetest.Image {
	return imagetest.Build(t, imagetest.Spec{
		Files:      map[string]string{"gone": "x"},
		Layers:     [][]byte{layerOf(t, "file="+text), layerOf(t, ".wh.gone .wh.tmp")},
		Entrypoint: []string{"/bin/app"},
		Cmd:        []string{"serve"},
		Env:        []string{"A=1"},
		User:       "7:8",
		WorkingDir: "/work",
	})
}

func checkSays(t *testing.T, reference string, options Options, text string) Image {
	t.Helper()
	got, err := Fetch(t.Context(), reference, options)
	must(t, err)
	if files := describeTree(t, got.Root); files != "file="+text {
		t.Errorf("%s has %q, not file=%s", reference, files, text)
	}
	return got
}

func checkRefused(t *testing.T, reference, want string) {
	t.Helper()
	useNewCache(t)
	_, err := Fetch(t.Context(), reference, Options{})
	if !input.IsBad(err) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
		t.Errorf("%s gives %v, which lacks %q", reference, err, want)
	}
	checkCacheIsEmpty(t)
}

func checkCacheIsEmpty(t *testing.T) {
	t.Helper()
	if left, _ := os.ReadDir(CacheFolder()); len(left) > 0 {
		t.Errorf("the cache has %v", left)
	}
}

func pathOf(reference string) string { return strings.Split(reference, ":")[1] }

func readFile(t testing.TB, path string) []byte {
	data, err := os.ReadFile(path)
	must(t, err)
	return data
}

func archiveOf(t *testing.T, data []byte) string {
	path := filepath.Join(t.TempDir(), "image.tar")
	must(t, os.WriteFile(path, data, 0o600))
	return "docker-archive:" + path
}

func gzipped(data []byte) []byte {
	var compressed bytes.Buffer
	writer := gzip.NewWriter(&compressed)
	_, _ = writer.Write(data)
	_ = writer.Close()
	return compressed.Bytes()
}

func TestEverySourceGivesTheSameImage(t *testing.T) {
	built := imageSaying(t, "hello")
	id, err := built.ConfigName()
	must(t, err)
	archive := built.Archive(t)
	compressed := archiveOf(t, gzipped(readFile(t, pathOf(archive))))
	for _, reference := range []string{archive, compressed, built.Folder(t), built.Serve(t)} {
		useNewCache(t)
		var done, total int64
		options := Options{Progress: func(d, t int64) {
			done = d
			total = t
		}}
		got := checkSays(t, reference, options, "hello")
		want := Image{id.String(), got.Root, []string{"/bin/app"}, []string{"serve"}, []string{"A=1"}, "7:8", "/work"}
		if !reflect.DeepEqual(got, want) || done != total || total == 0 {
			t.Errorf("%s gives %+v after %d of %d bytes", reference, got, done, total)
		}
		options.Progress = func(int64, int64) { t.Errorf("%s is read again", reference) }
		checkSays(t, reference, options, "hello")
		checkSays(t, got.Digest, options, "hello")
	}
}

func TestSkopeosArchivesAndFoldersAreRead(t *testing.T) {
	sandbox.RequireTools(t, "skopeo")
	folder := imageSaying(t, "hello").Folder(t)
	for target, flags := range map[string]string{
		"docker-archive:" + t.TempDir() + "/a.tar:app:1": "",
		"oci:" + t.TempDir() + ":one":                    "--format oci --dest-compress-format zstd",
	} {
		useNewCache(t)
		args := append(strings.Fields("--insecure-policy copy "+flags), folder, target)
		if output, err := exec.Command("skopeo", args...).CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, output)
		}
		checkSays(t, target, Options{}, "hello")
	}
}

func TestACachedTagNeedsNoRegistryUntilItIsRefreshed(t *testing.T) {
	useNewCache(t)
	registry := imagetest.NewRegistry(t)
	reference := registry.Listener.Addr().String() + "/app"
	imageSaying(t, "old").Push(t, reference)
	checkSays(t, reference, Options{}, "old")
	imageSaying(t, "new").Push(t, reference)
	checkSays(t, reference, Options{}, "old")
	checkSays(t, reference, Options{Refresh: true}, "new")
	registry.Close()
	checkSays(t, reference+":latest", Options{}, "new")

	found, err := Find(reference)
	must(t, err)
	must(t, Remove(t.Context(), found))
	left, err := List()
	if err != nil || len(left) != 1 || len(left[0].References) != 0 || left[0].Architecture != runtime.GOARCH {
		t.Fatalf("got %+v, %v", left, err)
	}
	found, err = Find(left[0].ShortDigest())
	must(t, err)
	must(t, Remove(t.Context(), found))
	checkCacheIsEmpty(t)
}

func TestAChangedArchiveIsReadAgain(t *testing.T) {
	useNewCache(t)
	reference := imageSaying(t, "old").Archive(t)
	checkSays(t, reference, Options{}, "old")
	must(t, os.Rename(pathOf(imageSaying(t, "new").Archive(t)), pathOf(reference)))
	checkSays(t, reference, Options{}, "new")
}

func TestEachArchitectureGetsItsOwnImage(t *testing.T) {
	useNewCache(t)
	var index v1.ImageIndex = empty.Index
	for _, architecture := range []string{"s390x", "riscv64"} {
		spec := imagetest.Spec{Architecture: architecture, Layers: [][]byte{layerOf(t, ".wh.tmp file="+architecture)}}
		index = mutate.AppendManifests(index, mutate.IndexAddendum{
			Add:        imagetest.Build(t, spec).Image,
			Descriptor: v1.Descriptor{Platform: &v1.Platform{OS: "linux", Architecture: architecture}},
		})
	}
	tag, err := name.NewTag(imagetest.NewRegistry(t).Listener.Addr().String() + "/app")
	must(t, err)
	must(t, remote.WriteIndex(tag, index))
	folder, err := layout.Write(t.TempDir(), empty.Index)
	must(t, err)
	must(t, folder.AppendIndex(index))

	for _, reference := range []string{tag.String(), "oci:" + string(folder)} {
		checkSays(t, reference, Options{Architecture: "riscv64"}, "riscv64")
		checkSays(t, reference, Options{Architecture: "s390x"}, "s390x")
		checkRefused(t, reference, "built for linux/s390x, linux/riscv64, and the machine is linux/"+runtime.GOARCH)
	}
}

func TestATagChoosesAmongSeveralImages(t *testing.T) {
	archive := filepath.Join(t.TempDir(), "two.tar")
	folder, err := layout.Write(t.TempDir(), empty.Index)
	must(t, err)
	images := map[name.Reference]v1.Image{}
	for _, text := range []string{"one", "two"} {
		built := imageSaying(t, text).Image
		tag, err := name.NewTag("app:" + text)
		must(t, err)
		images[tag] = built
		must(t, folder.AppendImage(built, layout.WithAnnotations(map[string]string{tagAnnotation: text})))
	}
	must(t, tarball.MultiRefWriteToFile(archive, images))

	tagPrefixes := map[string]string{"docker-archive:" + archive: ":app:", "oci:" + string(folder): ":"}
	for reference, prefix := range tagPrefixes {
		checkRefused(t, reference, "has several images")
		checkRefused(t, reference+prefix+"three", "two")
		checkSays(t, reference+prefix+"two", Options{}, "two")
	}
}

func TestABadImageGivesOneMessageAndLeavesNothing(t *testing.T) {
	good := readFile(t, pathOf(imageSaying(t, "hello").Archive(t)))
	flipped := bytes.Clone(good)
	flipped[bytes.Index(good, gzipMagic)+30] ^= 0xff
	withLayer := func(layer []byte) string {
		return imagetest.Build(t, imagetest.Spec{Layers: [][]byte{layer}}).Archive(t)
	}
	// The config and the list of layers are sound, but one layer is another image's.
	forged := imageSaying(t, "hello").Folder(t)
	must(t, os.WriteFile(layerPath(t, forged), gzipped(layerOf(t, "file=forged")), 0o600))
	incomplete := imageSaying(t, "hello").Folder(t)
	must(t, os.Remove(layerPath(t, incomplete)))
	foreign := imagetest.Build(t, imagetest.Spec{Architecture: "s390x"}).Archive(t)
	registry := imagetest.NewRegistry(t).Listener.Addr().String()

	for _, c := range [][2]string{
		{"docker-archive:" + t.TempDir() + "/none.tar", "there is no file"},
		{"docker-archive:" + t.TempDir(), "is not a file"},
		{"oci:" + t.TempDir(), "there is no"},
		{"oci:", "the path is missing"},
		{"./image.tar", "docker-archive:FILE"},
		{"Not A Name", "not the name of an image"},
		{"sha256:" + strings.Repeat("0", 64), "has this digest"},
		{registry + "/none", "has no such image"},
		{archiveOf(t, []byte("some text")), "no tar archive"},
		{archiveOf(t, good[:len(good)/2]), "`docker save`"},
		{archiveOf(t, gzipped(good)[:300]), "cannot be decompressed"},
		{archiveOf(t, layerOf(t, "bin/sh=x")), "not `docker export`"},
		{archiveOf(t, flipped), "layer 1: the image is broken"},
		{archiveOf(t, bytes.Replace(good, []byte("A=1"), []byte("A=2"), 1)), "config does not match"},
		{forged, "layer 2: the image is broken (the layer does not match its checksum)"},
		{incomplete, "the image is broken"},
		{foreign, "built for linux/s390x"},
		{withLayer([]byte("some text")), "layer 2: the image is broken (the layer is no tar archive"},
		{withLayer(layerOf(t, "../a=1")), "points outside"},
	} {
		checkRefused(t, c[0], c[1])
	}
}

// layerPath returns the path of the second layer of imageSaying "hello" in an OCI folder.
func layerPath(t *testing.T, folder string) string {
	manifest, err := imageSaying(t, "hello").Manifest()
	must(t, err)
	return filepath.Join(pathOf(folder), "blobs", "sha256", manifest.Layers[1].Digest.Hex)
}

func TestManyFetchesAtOnceReadAnImageOnce(t *testing.T) {
	useNewCache(t)
	reference := imageSaying(t, "hello").Serve(t)
	var completed atomic.Int32
	options := Options{Progress: func(done, total int64) {
		if done == total {
			completed.Add(1)
		}
	}}
	var fetches sync.WaitGroup
	for range 12 {
		fetches.Go(func() { checkSays(t, reference, options, "hello") })
	}
	fetches.Wait()
	if entries, _ := os.ReadDir(CacheFolder()); completed.Load() != 1 || len(entries) != 2 {
		t.Errorf("it was read %d times, and the cache has %v", completed.Load(), entries)
	}
}

func TestAnInterruptedFetchLeavesNothing(t *testing.T) {
	useNewCache(t)
	// This is what a killed process leaves.
	must(t, os.MkdirAll(openCache().path("dead")+stagingSuffix+"/half", 0o700))
	reference := imageSaying(t, "hello").Serve(t)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err := Fetch(ctx, reference, Options{Progress: func(int64, int64) { cancel() }})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	checkCacheIsEmpty(t)
	checkSays(t, reference, Options{}, "hello")
}

func TestAnExportedImageKeepsItsDigest(t *testing.T) {
	useNewCache(t)
	digest, err := Pull(t.Context(), imageSaying(t, "hello").Folder(t), Options{})
	must(t, err)
	var stream bytes.Buffer
	must(t, Export(digest, &stream))

	useNewCache(t)
	if _, err := Import(t.Context(), bytes.NewReader(stream.Bytes()[:stream.Len()-1])); err == nil {
		t.Error("a stream that was cut short is accepted")
	}
	checkCacheIsEmpty(t)
	imported, err := Import(t.Context(), &stream)
	if err != nil || imported != digest || !IsCached(digest) {
		t.Fatalf("got %s, %v", imported, err)
	}
	checkSays(t, digest, Options{}, "hello")
}

func FuzzArchive(f *testing.F) {
	f.Add(readFile(f, pathOf(imageSaying(f, "hello").Archive(f))), "")
	f.Add(layerOf(f, `c={} l->m m->l manifest.json=[{"Config":"c","Layers":["l"],"RepoTags":["a"]}]`), "a")
	f.Fuzz(func(t *testing.T, data []byte, tag string) {
		s, err := readArchive(io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data))), tag)
		if err == nil {
			_, err = s.parseConfig("amd64")
		}
		if err != nil && !input.IsBad(err) {
			t.Errorf("the error does not blame the archive: %v", err)
		}
	})
}

func FuzzReference(f *testing.F) {
	for _, text := range []string{"alpine", "localhost:5000/a/b:1", "oci:dir:tag", "docker-archive:/a.tar:app:1"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		ref, err := parseReference(text)
		if err != nil || ref.kind == inCache || ref.kind == inRegistry {
			return
		}
		if !filepath.IsAbs(ref.path) || !strings.HasPrefix(ref.String(), string(ref.kind)+":/") {
			t.Errorf("%q gives %v", text, ref)
		}
	})
}
