package switchd

import (
	"context"
	"path/filepath"
	"strings"
	"testing"

	"volur/dataplane"
	"volur/dataplane/memdev"
	"volur/internal/localapi"
	"volur/switchd/control"
	"volur/topo/format"
	"volur/topo/graph"
)

// openBadNICs joins two switches by two NICs that lose long frames in zero-copy mode.
func openBadNICs(config *Config, fallbacks fallbacks) (*devices, error) {
	d := &devices{config: config, fallbacks: fallbacks, ports: &interfaces{}}
	_, d.attachments = memdev.ForHosts(config.Topology, 1)

	var nics [2]*memdev.Device
	for side, name := range []string{"left", "right"} {
		nics[side] = memdev.New(1)
		if fallbacks[name] == "" {
			nics[side] = memdev.NewNIC(1, memdev.IXGBE)
			nics[side].Loses = func(frame []byte) bool { return len(frame) > 1400 }
		}
		out := graph.Direction{Side: side}
		d.attachments = append(d.attachments, dataplane.Attachment{Out: out, Device: nics[side], Checked: true})
		by := checkedInterface{name: name, isZeroCopy: nics[side].ZeroCopy, hasCarrier: func() bool { return true }}
		d.cables = addCable(d.cables, config.Topology, out, by)
	}
	nics[0].Peer, nics[1].Peer = nics[1], nics[0]
	return d, nil
}

func TestSwitchdFallsBackToCopyModeBeforeItIsReadyAndSaysSo(t *testing.T) {
	topology, err := format.Read("pair", strings.NewReader(
		"{version: 1, switches: [s1, s2], hosts: [a, b], links: [[s1, s2], [a, s1], [b, s2]]}"))
	if err != nil {
		t.Fatal(err)
	}
	folder := t.TempDir()
	// The fake devices wake no worker, so the worker must not sleep.
	config := Config{Topology: topology, SettingsFile: filepath.Join(folder, "memory"), Tuning: Tuning{BusyPoll: true}}
	config.Control = filepath.Join(folder, "socket")
	if err := config.Complete(); err != nil {
		t.Fatal(err)
	}

	ctx, stop := context.WithCancel(t.Context())
	ready, ended := make(chan struct{}), make(chan error)
	a := &attempts{open: openBadNICs, onReady: func() { close(ready) }, fallbacks: fallbacks{}}
	go func() { ended <- a.repeat(func() error { return runAttempt(ctx, config, nil, a) }) }()
	defer func() {
		stop()
		if err := <-ended; err != nil {
			t.Error(err)
		}
	}()
	select {
	case <-ready:
	case err := <-ended:
		close(ended)
		t.Fatal(err)
	}

	client := control.NewClient(localapi.NewClient("switchd", config.Control))
	status, err := client.CheckLinks(ctx)
	if err != nil || len(status.Checks) != 1 || status.Checks[0].State != control.CheckPassed {
		t.Fatalf("got %+v, %v", status.Checks, err)
	}
	stats, err := client.Stats(ctx, false)
	const want = "right has fallen back from zero-copy to copy mode: " +
		"test frames of 1464, 1514 bytes did not cross the cable from s1 to s2 on left"
	if err != nil || len(stats.Warnings) != 2 || stats.Warnings[1] != want || !stats.Faithful || stats.FramesIn != 0 {
		t.Errorf("got %+v, %v", stats, err)
	}
}
