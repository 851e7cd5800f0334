package fleet

import (
	"os"
	"os/exec"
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
