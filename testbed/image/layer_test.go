package image

import (
	"archive/tar"
	"bytes"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
	"pgregory.net/rapid"

	"volur/internal/input"
	"volur/internal/testkit/property"
	"volur/internal/testkit/sandbox"
	"volur/testbed/image/imagetest"
)

// layerOf makes a layer from words of the forms FOLDER/, FILE=TEXT, SYMLINK->TARGET and HARDLINK=>TARGET.
func layerOf(t testing.TB, words string) []byte {
	var entries []imagetest.Entry
	for _, word := range strings.Fields(words) {
		entry := imagetest.Entry{Header: tar.Header{Name: word, Mode: 0o755, Typeflag: tar.TypeDir}}
		if name, target, ok := strings.Cut(word, "->"); ok {
			entry.Header = tar.Header{Name: name, Linkname: target, Typeflag: tar.TypeSymlink}
		} else if name, target, ok := strings.Cut(word, "=>"); ok {
			entry.Header = tar.Header{Name: name, Linkname: target, Typeflag: tar.TypeLink}
		} else if !strings.HasSuffix(word, "/") {
			entry.Typeflag = tar.TypeReg
			entry.Name, entry.Text, _ = strings.Cut(word, "=")
		}
		entries = append(entries, entry)
	}
	return imagetest.Layer(t, entries...)
}

// describeTree returns what is in a folder, in the words of layerOf.
func describeTree(t testing.TB, folder string) string {
	var words []string
	must(t, filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
		name, _ := filepath.Rel(folder, path)
		switch {
		case err != nil || name == ".":
		case entry.IsDir():
			words = append(words, name+"/")
		case entry.Type() == fs.ModeSymlink:
			target, _ := os.Readlink(path)
			words = append(words, name+"->"+target)
		case entry.Type().IsRegular():
			text, _ := os.ReadFile(path)
			words = append(words, name+"="+string(text))
		default:
			words = append(words, name+"|")
		}
		return err
	}))
	return strings.Join(words, " ")
}

// attributesIn returns the type, mode, owner, link count, size and time of everything in a folder.
func attributesIn(t testing.TB, folder, except string) map[string]string {
	attributes := map[string]string{}
	must(t, filepath.Walk(folder, func(path string, info fs.FileInfo, err error) error {
		if path == except {
			return filepath.SkipDir
		}
		if err != nil {
			return err
		}
		stat, _ := info.Sys().(*syscall.Stat_t)
		name, _ := filepath.Rel(folder, path)
		attributes[name] = fmt.Sprint(info.Mode(), stat.Uid, stat.Gid, stat.Nlink, info.Size(), info.ModTime().Unix())
		return nil
	}))
	return attributes
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestLayersChangeWhatIsBelowThem(t *testing.T) {
	for name, c := range map[string]struct{ lower, upper, want string }{
		"replace":             {"a=1 b=2", "a=3", "a=3 b=2"},
		"merge folders":       {"d/a=1", "d/ d/b=2", "d/ d/a=1 d/b=2"},
		"file over folder":    {"d/a=1", "d=2", "d=2"},
		"folder over file":    {"d=1", "d/ d/a=2", "d/ d/a=2"},
		"file over link":      {"a=1 l->a", "l=2", "a=1 l=2"},
		"whiteout":            {"d/a=1 e=2 f=3", ".wh.d .wh.e .wh.none none/.wh.x f/.wh.x", "f=3"},
		"whiteout of a link":  {"d/a=1 l->d", ".wh.l", "d/ d/a=1"},
		"whiteout comes late": {"d/a=1", "d/b=2 .wh.d", "d/ d/b=2"},
		"opaque":              {"d/a=1 d/s/a=1 e=1", "d/.wh..wh..opq d/s/b=2", "d/ d/s/ d/s/b=2 e=1"},
		"opaque comes late":   {"d/a=1 d/s/a=1 e=1", "d/s/b=2 d/.wh..wh..opq", "d/ d/s/ d/s/b=2 e=1"},
		"absolute name":       {"", "/etc/a=1 ./b=2", "b=2 etc/ etc/a=1"},
		"absolute link":       {"run/ var/run->/run", "var/run/a=1", "run/ run/a=1 var/ var/run->/run"},
		"link above the root": {"up->../../..", "up/a=1", "a=1 up->../../.."},
		"dangling link":       {"l->/d/e", "l/a=1", "d/ d/e/ d/e/a=1 l->/d/e"},
		"hard link below":     {"d/a=1 l->/d", "b=>l/a", "b=1 d/ d/a=1 l->/d"},
		"hard link replaced":  {"a=1 b=>a", "a=2", "a=2 b=1"},
	} {
		folder := t.TempDir()
		must(t, applyLayer(folder, bytes.NewReader(layerOf(t, c.lower))))
		must(t, applyLayer(folder, bytes.NewReader(layerOf(t, c.upper))))
		if got := describeTree(t, folder); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestBadLayersAreRefused(t *testing.T) {
	for words, want := range map[string]string{
		"../a=1":       "points outside",
		"d/../../a=1":  "points outside",
		"a=>../secret": "points outside",
		"a=>/etc/none": "no file of the image",
		"d/ a=>d":      "no file of the image",
		"l->l l/a=1":   "too many levels",
		"d/ d/.wh...":  "names no file",
		".->/":         "must be a folder",
		"a=1 a/b=2":    "file exists",
	} {
		err := applyLayer(t.TempDir(), bytes.NewReader(layerOf(t, words)))
		if !input.IsBad(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, which lacks %q", words, err, want)
		}
	}
}

func TestAttributesSurviveAsWithGNUTar(t *testing.T) {
	if _, err := exec.LookPath("tar"); err != nil || os.Geteuid() != 0 {
		sandbox.Lacks(t, "root and tar: run `make test`")
	}
	// This grants CAP_NET_RAW, in version 2 of the format.
	netRaw := "\x01\x00\x00\x02\x00\x20" + strings.Repeat("\x00", 14)
	xattrs := map[string]string{"SCHILY.xattr.security.capability": netRaw}
	entries := []imagetest.Entry{
		{Header: tar.Header{Name: "./", Typeflag: tar.TypeDir, Mode: 0o755}},
		{Header: tar.Header{Name: "tmp/", Typeflag: tar.TypeDir, Mode: 0o1777}},
		{Header: tar.Header{Name: "home/", Typeflag: tar.TypeDir, Mode: 0o2500, Uid: 7, Gid: 8}},
		{Header: tar.Header{Name: "home/su", Mode: 0o6755, Uid: 7, Gid: 9}, Text: "su"},
		{Header: tar.Header{Name: "home/again", Typeflag: tar.TypeLink, Linkname: "home/su"}},
		{Header: tar.Header{Name: "ping", Mode: 0o755, Uid: 7, PAXRecords: xattrs}, Text: "ping"},
		{Header: tar.Header{Name: "link", Typeflag: tar.TypeSymlink, Linkname: "ping", Uid: 5, Gid: 6}},
		{Header: tar.Header{Name: "fifo", Typeflag: tar.TypeFifo, Mode: 0o620}},
	}
	for i := range entries {
		entries[i].ModTime = time.Unix(int64(1e9+i), 0)
	}
	layer := imagetest.Layer(t, entries...)

	ours := t.TempDir()
	must(t, applyLayer(ours, bytes.NewReader(layer)))
	theirs := t.TempDir()
	cmd := exec.Command("tar", "-x", "--numeric-owner", "-C", theirs)
	cmd.Stdin = bytes.NewReader(layer)
	must(t, cmd.Run())
	want := attributesIn(t, theirs, "")
	if got := attributesIn(t, ours, ""); !maps.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
	got := make([]byte, len(netRaw))
	if _, err := unix.Getxattr(filepath.Join(ours, "ping"), capabilityAttribute, got); string(got) != netRaw {
		t.Errorf("ping has the capabilities %x: %v", got, err)
	}
}

func TestDevicesAndOverlayAttributesAreLeftOut(t *testing.T) {
	folder := t.TempDir()
	xattrs := map[string]string{"SCHILY.xattr.trusted.overlay.redirect": "/etc"}
	must(t, applyLayer(folder, bytes.NewReader(imagetest.Layer(t,
		imagetest.Entry{Header: tar.Header{Name: "d/", Typeflag: tar.TypeDir, Mode: 0o755, PAXRecords: xattrs}},
		imagetest.Entry{Header: tar.Header{Name: "null", Typeflag: tar.TypeChar, Devmajor: 1, Devminor: 3}},
	))))
	_, err := unix.Getxattr(filepath.Join(folder, "d"), "trusted.overlay.redirect", nil)
	if got := describeTree(t, folder); got != "d/" || err == nil {
		t.Errorf("got %q, and the attribute gives %v", got, err)
	}
}

// escapes applies layers in a folder that has neighbours, and says how the neighbours have changed.
func escapes(t testing.TB, layers func(outside string) [][]byte) string {
	top, err := os.MkdirTemp("", "layers")
	must(t, err)
	defer os.RemoveAll(top)
	// The root lies deep enough that no test's path could lead out of top.
	outside := filepath.Join(top, "1/2/3/4/5/6/7/8")
	root := filepath.Join(outside, "root")
	must(t, os.MkdirAll(root, 0o755))
	must(t, applyLayer(outside, bytes.NewReader(layerOf(t, "a=secret b/a=secret"))))

	before := attributesIn(t, top, root)
	for _, layer := range layers(outside) {
		_ = applyLayer(root, bytes.NewReader(layer)) // Most are refused.
	}
	if after := attributesIn(t, top, root); !maps.Equal(before, after) {
		return fmt.Sprintf("before: %q\nafter:  %q", before, after)
	}
	return ""
}

func TestNoLayerReachesOutsideItsFolder(t *testing.T) {
	elements := rapid.SampledFrom([]string{"a", "a", "b", "b", "l", "l", "..", ".wh.a", ".wh...", opaqueMarker})
	paths := rapid.Map(rapid.SliceOfN(elements, 1, 2), func(e []string) string { return strings.Join(e, "/") })
	words := rapid.Custom(func(r *rapid.T) string {
		form := rapid.SampledFrom([]string{"%s/ %s/", "%s=x %s=y", "%s->%s", "%s->../%s", "%s->OUT/%s", "%s=>%s"})
		return fmt.Sprintf(form.Draw(r, "form"), paths.Draw(r, "name"), paths.Draw(r, "target"))
	})
	property.Check(t, func(r *rapid.T) {
		drawn := rapid.SliceOfN(words, 1, 12).Draw(r, "layers")
		change := escapes(t, func(outside string) (layers [][]byte) {
			for _, layer := range append([]string{"l->OUT"}, drawn...) {
				layers = append(layers, layerOf(t, strings.ReplaceAll(layer, "OUT", outside)))
			}
			return layers
		})
		if change != "" {
			r.Fatal(change)
		}
	})
}

// FuzzLayer takes a layer as words, since a changed byte in a tar header would only break its checksum.
func FuzzLayer(f *testing.F) {
	f.Add("l->.. l/a=x h=>l/a", []byte{})
	f.Add("l->../b l/.wh..wh..opq l/.wh.a", layerOf(f, "l/ l/a=x"))
	f.Add("d/ d/l->../../a h=>d/l h=x", layerOf(f, "../a=x"))
	f.Fuzz(func(t *testing.T, words string, raw []byte) {
		// A tar archive cannot hold these names.
		if strings.ContainsRune(words, 0) || strings.Contains(words, "/=") || strings.Contains(words, "/->") {
			return
		}
		if change := escapes(t, func(string) [][]byte { return [][]byte{layerOf(t, words), raw} }); change != "" {
			t.Fatal(change)
		}
	})
}
