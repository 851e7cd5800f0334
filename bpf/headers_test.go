package bpf

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// compile checks C source that comes after a header of this folder, and nothing else.
func compile(t *testing.T, header, source string) {
	t.Helper()
	const clang = "clang-14"
	_, clangErr := exec.LookPath(clang)
	_, libbpfErr := os.Stat("/usr/include/bpf/bpf_helpers.h")
	if clangErr != nil || libbpfErr != nil {
		t.Skip("needs clang-14 and libbpf's headers: `make generate` installs them")
	}

	args := []string{"-target", "bpfel", "-fsyntax-only", "-O2", "-Wall", "-Werror", "-include", header, "-x", "c", "-"}
	// Debian keeps the kernel's asm headers in a folder named for the architecture.
	folders, _ := filepath.Glob("/usr/include/*-linux-gnu")
	for _, folder := range folders {
		args = append(args, "-I", folder)
	}

	cmd := exec.Command(clang, args...)
	cmd.Stdin = strings.NewReader(source)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("%s: %v\n%s", header, err, output)
	}
}

func TestEachHeaderCompilesAlone(t *testing.T) {
	headers, _ := filepath.Glob("*.h")
	if len(headers) == 0 {
		t.Fatal("found no headers")
	}
	for _, header := range headers {
		compile(t, header, "")
	}
}

func TestPoliciesWrittenFromAReleasedManualCompile(t *testing.T) {
	compile(t, "policies.h", `
POLICY(released_example)
{
	const struct hint *hint = hint_for(c);
	__u32 first = any_of(c->usable);
	return hint && has(hint->ties, first) ? first : any_of(c->usable);
}

POLICY(released_fields)
{
	const struct flow *flow = c->flow;
	__u32 resent = flow->leg.resent + flow->leg.inherited - flow->needless - flow->excused;
	return resent || c->now % 2 ? NO_PATH : c->present;
}
`)
}
