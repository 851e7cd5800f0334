package e2e

import (
	"path/filepath"
	"strings"
	"testing"

	"volur/internal/testkit/sandbox"
)

func TestOtherToolsTopologiesComeUpAndExport(t *testing.T) {
	sandbox.Require(t, "dot")
	files, _ := filepath.Glob("../examples/formats/*")
	if len(files) != 3 {
		t.Errorf("the examples are %q, want three", files)
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			hosts := len(up(t, file).Hosts)
			checkVerified(t, 2*hosts*(hosts-1))

			yamlFile := filepath.Join(t.TempDir(), "exported.yaml")
			volur(t, "export", file, "-o", yamlFile)
			if volur(t, "export", yamlFile) != readFile(t, yamlFile) {
				t.Error("the exported topology changes when it is read and exported again")
			}

			// Hosts are drawn as ellipses.
			dotFile := filepath.Join(t.TempDir(), "exported.dot")
			volur(t, "export", file, "-o", dotFile)
			if r := finish(t, command(t, "dot", "-Tplain", dotFile)); strings.Count(r.out, " ellipse ") != hosts {
				t.Errorf("Graphviz says %+v", r)
			}
		})
	}
}
