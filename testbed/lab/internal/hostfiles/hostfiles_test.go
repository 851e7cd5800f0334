package hostfiles

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/input"
	"volur/internal/testkit/property"
	"volur/topo/graph"
)

func TestAReaderGetsAllOutputThatIsKept(t *testing.T) {
	path := filepath.Join(t.TempDir(), outputFile)
	property.Check(t, func(t *rapid.T) {
		_ = os.Remove(path)
		kept := rapid.Int64Range(1, 100).Draw(t, "kept")
		var all []byte
		var offset int64
		for _, text := range rapid.SliceOfN(rapid.StringMatching("[a-z]{0,60}"), 1, 6).Draw(t, "writes") {
			if err := appendOutput(path, strings.NewReader(text), kept); err != nil {
				t.Fatal(err)
			}
			all = append(all, text...)
			chunk, err := readOutput(path, offset, kept)
			want := all[max(offset, int64(len(all))-kept):]
			if err != nil || !bytes.Equal(chunk.Data, want) || chunk.Next != int64(len(all)) {
				t.Fatalf("got %+v and %v, want %q", chunk, err, want)
			}
			offset = chunk.Next
		}
	})
}

func TestAPlainHostNeedsItsMountPoints(t *testing.T) {
	folder := t.TempDir()
	file := filepath.Join(folder, "file")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	missing := filepath.Join(folder, "missing")
	bind := func(source, target string) graph.Bind { return graph.Bind{Source: source, Target: target} }

	for _, c := range []struct {
		runtime graph.Runtime
		problem string
	}{
		{graph.Runtime{Private: []string{missing}}, "no folder " + missing},
		{graph.Runtime{Binds: []graph.Bind{bind(file, folder)}}, "no file " + folder},
		{graph.Runtime{Binds: []graph.Bind{bind(missing, folder)}, Image: "any"}, "binds " + missing},
		{graph.Runtime{Binds: []graph.Bind{bind(file, "/dev/null"), bind(folder, "/dev")}}, "no file " + folder},
		{graph.Runtime{Binds: []graph.Bind{bind(file, "/dev/file"), bind(folder, "/dev")}}, ""},
		{graph.Runtime{Binds: []graph.Bind{bind(file, missing)}, Private: []string{folder}}, ""},
		{graph.Runtime{Private: []string{missing}, Image: "any"}, ""},
	} {
		err := Host{Name: "h1", Runtime: c.runtime}.CheckMounts()
		if input.IsBad(err) != (c.problem != "") || !strings.Contains(fmt.Sprint(err), c.problem) {
			t.Errorf("%+v: got %v, want %q", c.runtime, err, c.problem)
		}
	}
}
