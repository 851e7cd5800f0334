package fleet

import (
	"crypto/rand"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAMachineThatFailedBeforeIsNotWaitedFor(t *testing.T) {
	// This ssh connects to nothing. It answers once a file exists, and until then hangs like that to a dead machine.
	folder := t.TempDir()
	isBack := filepath.Join(folder, "back")
	script := "#!/bin/sh\nfor i in $(seq 600); do [ -e " + isBack + " ] && break; sleep 0.05; done\n" + printMark
	if err := os.WriteFile(filepath.Join(folder, "ssh"), []byte(script), 0o700); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", folder+":"+os.Getenv("PATH"))
	t.Setenv("SUDO_UID", "")

	login := &Login{Machine: Machine{Name: "m", Host: "m"}, Tag: rand.Text()}
	if err := login.Recheck(); err != nil {
		t.Errorf("without an outage, got %v", err)
	}
	login.NoteOutage()
	if err := login.Recheck(); !IsUnreachable(err) || !strings.Contains(err.Error(), "failed before") {
		t.Errorf("got %v", err)
	}

	if err := os.WriteFile(isBack, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	defer login.Disconnect()
	for tries := 1; login.Recheck() != nil; tries++ {
		if tries == 10 {
			t.Fatal("the machine is not found to be back")
		}
	}
	if path, _ := login.outagePath(); os.Remove(path) == nil {
		t.Error("the outage is still noted")
	}
}
