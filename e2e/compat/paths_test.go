package compat

import (
	"path/filepath"
	"testing"
)

// Results name paths, so a header must keep its path. The program in testdata/predict prints the facts.
func TestPredictedPaths(t *testing.T) {
	guard(t, "paths", func(o *observation) {
		testdata, err := filepath.Abs("testdata")
		must(o, err)

		program := filepath.Join(testdata, "predict", "main.go")
		everyKind := filepath.Join(testdata, "inputs", "every-kind.yaml")
		o.facts = parseFacts(output(o, command(o, "go", "run", "-C", *source, program, everyKind)))
	})
}
