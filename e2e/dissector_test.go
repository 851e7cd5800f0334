package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"volur/testbed"
)

// A linkCapture collects the frames of one link, as pcapng.
type linkCapture struct {
	t    *testing.T
	stop context.CancelFunc
	// begun is closed at the first write. ended yields the capture's error, and is then closed.
	begun  chan struct{}
	ended  chan error
	pcapng []byte
}

// startCapture returns once the capture of the link between two nodes has begun.
func startCapture(t *testing.T, lab *testbed.Lab, a, b string) *linkCapture {
	ctx, stop := context.WithCancel(t.Context())
	c := &linkCapture{t: t, stop: stop, begun: make(chan struct{}), ended: make(chan error, 1)}
	go func() {
		_, err := lab.Capture(ctx, a, b, c)
		c.ended <- err
		close(c.ended)
	}()
	select {
	case <-c.begun:
	case err := <-c.ended:
		t.Fatal(err)
	}
	return c
}

func (c *linkCapture) Write(data []byte) (int, error) {
	if c.pcapng == nil {
		close(c.begun)
	}
	c.pcapng = append(c.pcapng, data...)
	return len(data), nil
}

// check ends the capture, and has tshark print some fields of the frames that match a display filter.
// It expects the wanted lines, in any order and any number of times each, and no others.
func (c *linkCapture) check(filter, fields string, want ...string) {
	t := c.t
	t.Helper()
	c.stop()
	must(t, <-c.ended)
	path := filepath.Join(t.TempDir(), "frames.pcapng")
	must(t, os.WriteFile(path, c.pcapng, 0o600))

	args := []string{
		"-X", "lua_script:../wireshark/volur.lua",
		"-o", "tcp.check_checksum:TRUE",
		"-o", "ip.check_checksum:TRUE",
		"-r", path,
		"-Y", filter,
		"-T", "fields",
		"-E", "separator=/s",
	}
	for field := range strings.FieldsSeq(fields) {
		args = append(args, "-e", field)
	}
	r := finish(t, command(t, "tshark", args...))
	if r.status != 0 || strings.Contains(r.log, "Lua") {
		t.Fatalf("%+v", r)
	}

	got := strings.Split(strings.TrimSuffix(r.out, "\n"), "\n")
	if !slices.Equal(sortedSet(got), sortedSet(want)) {
		t.Errorf("%s: got %q, want %q", filter, sortedSet(got), want)
	}
}

func sortedSet(lines []string) []string { return slices.Compact(slices.Sorted(slices.Values(lines))) }

func TestTheDissectorReadsTagsFeedbackQueriesAndRewrittenPorts(t *testing.T) {
	for flags, ipv6 := range map[string]bool{
		"--host-ingress tc":              overIPv4,
		"--host-ingress xdp --wire veth": overIPv6,
	} {
		t.Run(flags, func(t *testing.T) {
			const balancing = "--balance volur --metric-bits 5 --metric-age 1s"
			up(t, "leafspine:2,2,2 --scale 20 --without-hostd h2 "+balancing+" "+flags, "tshark")
			lab := openLab(t)

			// This leaves only path 1, through spine2.
			volur(t, "fault add link leaf1 spine1 --down")
			must(t, lab.Converge(t.Context()))

			uplink := startCapture(t, lab, "leaf1", "spine2")
			toH1 := startCapture(t, lab, "leaf1", "h1")
			toH2 := startCapture(t, lab, "leaf1", "h2")
			client, server := connect(t, lab, "h1", "h3", ipv6)
			exchangeUntilBalanced(t, client, server)
			flow := lastFlow(t)
			transfer(t, "h2", "h4", ipv6, 100_000)
			transfer(t, "h4", "h2", ipv6, 100_000)

			// Between switches, frames have tags and rewritten ports, and do not grow. A checksum status of 1 is good.
			uplink.check("tcp", "volur.tag.bits volur.tag.path tcp.checksum.status", "5 1 1")
			uplink.check("tcp && frame.len >= 1514", "frame.len", "1514")
			uplink.check("volur.port", "volur.port volur.stand_in",
				fmt.Sprint(flow.SrcPort, flow.WirePort),
				fmt.Sprint(flow.SrcPort, flow.ReverseWirePort))

			// h1 sends queries, and gets feedback on its connection's packets.
			toH1.check("volur.query.rack", "ip.dst ip.checksum.status volur.query.rack volur.query.subscribes",
				"10.0.1.1 1 2 1")
			toH1.check("volur.hint.rack", "volur.hint.rack volur.hint.best volur.hint.other volur.hint.ties",
				"2 1 1 0x0002")
			toH1.check("(tcp && volur.hint.rack) || icmp || _ws.lua.error", "tcp.srcport", fmt.Sprint(flow.DstPort))

			// h2 runs no hostd, and sees only plain frames.
			toH2.check("tcp || volur || udp", "eth.src tcp.urgent_pointer",
				"02:00:0a:00:01:01 0",
				"02:00:0a:00:01:03 0")
		})
	}
}
