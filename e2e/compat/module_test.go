package compat

import (
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"volur/internal/testkit/sandbox"
)

// A program in a module of its own, set up as the package comments say, must build and behave as in the release.
func TestProgramInAnotherModule(t *testing.T) {
	program := buildInAnotherModule(t)

	t.Run("without a lab", func(t *testing.T) {
		guard(t, "program", func(o *observation) {
			maps.Copy(o.facts, parseFacts(output(o, command(o, program))))
		})
	})

	t.Run("with a lab", func(t *testing.T) {
		sandbox.Require(t)
		guard(t, "program-lab", func(o *observation) {
			cmd := command(o, program, "lab", copyOfResults(o))
			cmd.Dir = inputsFolder
			maps.Copy(o.facts, parseFacts(output(o, cmd)))
		})
	})
}

// buildInAnotherModule builds testdata/program outside the checkout, and returns the path of the binary.
func buildInAnotherModule(t *testing.T) string {
	steps := recipeIn(t, "../../topo/topo.go")
	if steps == "" || steps != recipeIn(t, "../../testbed/testbed.go") {
		t.Fatal("the package comments of topo and testbed must give the same `go mod` commands")
	}

	folder := t.TempDir()
	must(t, os.CopyFS(folder, os.DirFS("testdata/program")))

	// `go mod tidy` reads more modules than a build does. The cache has them once Volur's module has been tidied.
	if finish(t, offline(t, *source, "go mod tidy -diff")).exitCode == 0 {
		steps = "go mod init example.com/program\n" + steps
	} else {
		t.Log("Volur's requirements are copied in place of `go mod tidy`: to test that too, run it in the checkout")
		for _, name := range []string{"go.mod", "go.sum"} {
			must(t, os.WriteFile(filepath.Join(folder, name), []byte(readFile(t, filepath.Join(*source, name))), 0o600))
		}
		steps = "go mod edit -module example.com/program\n" + strings.ReplaceAll(steps, "go mod tidy\n", "")
	}

	for line := range strings.Lines(steps + "go build -buildvcs=false\n") {
		output(t, offline(t, folder, line))
	}
	return filepath.Join(folder, "program")
}

// offline returns a go command that runs in a folder and takes modules only from the cache.
// In its line, /path/to/volur stands for the observed source.
func offline(t *testing.T, folder, line string) *exec.Cmd {
	words := strings.Fields(line)
	for i, word := range words {
		words[i] = strings.ReplaceAll(word, "/path/to/volur", absolute(t, *source))
	}

	cmd := command(t, words[0], words[1:]...)
	cmd.Dir = folder
	cmd.Env = append(cmd.Environ(), "GOPROXY=off", "GOSUMDB=off", "GOWORK=off", "GOFLAGS=-mod=readonly")
	return cmd
}

var recipeLine = regexp.MustCompile(`(?m)^//\t(go mod .*\n)`)

// recipeIn returns the `go mod` commands in a file's comments, one on each line.
func recipeIn(t *testing.T, path string) (steps string) {
	for _, match := range recipeLine.FindAllStringSubmatch(readFile(t, path), -1) {
		steps += match[1]
	}
	return steps
}
