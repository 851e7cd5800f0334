package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"volur/internal/testkit/sandbox"
	"volur/testbed/image"
	"volur/testbed/image/imagetest"
)

func TestALabOnManyMachinesTakesItsImagesAlong(t *testing.T) {
	sandbox.Require(t, "runc")
	f := newFleet(t, 2)
	t.Setenv(image.CacheVariable, t.TempDir())
	// The registry is on the operator's loopback, which no machine reaches.
	reference := imagetest.Build(t, imagetest.Spec{
		Programs: []string{"sh", "cat", "sleep"},
		Files:    map[string]string{"greeting": "from the image"},
		Cmd:      []string{"sh", "-c", "echo started; sleep 600"},
	}).Serve(t)
	topology := writeFile(t, "lab.yaml", `
version: 1
switches: [s1, s2]
hosts: [h1, {name: h2, image: "`+reference+`"}]
links: [[h1, s1], [s1, s2], [h2, s2]]
`)
	flags := " --machines " + f.machinesFile("nodes: [h1, s1]", "nodes: [h2, s2]")

	// A missing image is noticed before anything is made.
	missing := writeFile(t, "missing.yaml", strings.Replace(readFile(t, topology), ":latest", ":none", 1))
	checkFails(t, 2, "has no such image", "up "+missing+flags)
	f.checkClean(1, 2)
	checkNoRecord(t)

	volur(t, "up "+topology+flags)
	contains(t, volur(t, "exec h2 -- /bin/cat /greeting"), "from the image")
	eventually(t, "the log arrives", func() bool { return strings.Contains(volur(t, "logs h2"), "started") })
	if cached := f.on(1, "ls /var/cache"); cached != "" {
		t.Errorf("m1 runs no container, and has %s", cached)
	}
	volur(t, "down")
	f.checkClean(1, 2)

	// Without its layer the operator could not send the image again.
	layers, _ := filepath.Glob(image.CacheFolder() + "/*/layer-1")
	if len(layers) != 1 {
		t.Fatalf("the operator has the layers %q", layers)
	}
	must(t, os.Remove(layers[0]))
	volur(t, "up "+topology+flags)
	contains(t, volur(t, "exec h2 -- /bin/cat /greeting"), "from the image")
}
