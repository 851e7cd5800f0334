package fleet

import (
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestShellsGetQuotedWordsUnchanged(t *testing.T) {
	oneLineWords := []string{"", "a b", "it's", `"$(false)"`, "`x`;*", "-n", `a\'; false; '`, "!1"}
	allWords := append([]string{"\\\n"}, oneLineWords...)
	for shell, words := range map[string][]string{"sh": allWords, "fish": allWords, "tcsh": oneLineWords} {
		if _, err := exec.LookPath(shell); err != nil && shell != "sh" && os.Getenv("CI") == "" {
			continue // `make test` installs the missing shell.
		}
		commandLine := Quote(append([]string{"env", "printf", `%s\0`}, words...)...)
		output, err := exec.Command(shell, "-c", commandLine).Output()
		if err != nil || string(output) != strings.Join(words, "\x00")+"\x00" {
			t.Errorf("%s: got %q, %v", shell, output, err)
		}
	}
}

func TestAScriptGetsItsArgumentsThroughEveryShell(t *testing.T) {
	// This sudo only runs the command, so that the test needs no privileges.
	folder := t.TempDir()
	if err := os.WriteFile(filepath.Join(folder, "sudo"), []byte("#!/bin/sh\nshift; exec \"$@\""), 0o700); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", folder+":"+os.Getenv("PATH"))

	pieces := []string{"\n", `\`, "'", `"`, "!", "$n", "`", " ", "\t", "a", "*", "~", "^", "#", "é", "%s"}
	random := rand.New(rand.NewPCG(1, 0))
	words := make([]string, 300)
	for i := range words {
		for range random.IntN(6) {
			words[i] += pieces[random.IntN(len(pieces))]
		}
	}
	for _, shell := range []string{"sh", "bash", "fish", "tcsh"} {
		if _, err := exec.LookPath(shell); err != nil && shell != "sh" && os.Getenv("CI") == "" {
			continue // `make test` installs the missing shell.
		}
		output, err := exec.Command(shell, "-c", asRoot(`printf '%s\0' "$@"`, words...)).Output()
		if err != nil || string(output) != strings.Join(words, "\x00")+"\x00" {
			t.Errorf("%s: got %q, %v", shell, output, err)
		}
	}
}
