package fleet

import "strings"

// escaper moves out of single quotes the characters that sh, fish or tcsh would interpret even inside them.
var escaper = strings.NewReplacer(
	`'`, `'\''`,
	`\`, `'\\'`,
	`!`, `'\!'`,
)

// Quote joins words into a command line that a POSIX shell, fish and tcsh all split into the same words again.
// The one exception is that tcsh refuses a word with a newline.
func Quote(words ...string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = "'" + escaper.Replace(word) + "'"
	}
	return strings.Join(quoted, " ")
}

// asRoot returns a command line that runs an sh script as root, whatever shell the login has.
//
// The login's shell only starts sh, which puts the words together. So their newlines can travel as a variable.
func asRoot(script string, args ...string) string {
	const (
		defineNewline  = `n=$(printf '\n.'); n=${n%.}; `
		sudoUnlessRoot = `[ "$(id -u)" = 0 ] || set -- sudo -n "$@"; exec "$@"`
	)
	words := strings.ReplaceAll(Quote(shellCommand(script, args...)...), "\n", `'"$n"'`)
	return Quote("sh", "-c", defineNewline+"set -- "+words+"; "+sudoUnlessRoot)
}

// shellCommand returns the words of a command that runs an sh script with args as $1, $2 and so on.
func shellCommand(script string, args ...string) []string {
	return append([]string{"sh", "-c", script, "sh"}, args...)
}
