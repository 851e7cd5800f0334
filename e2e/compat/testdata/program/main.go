// Program is a user's program, written against release 782cfb1. It uses most of the Go API, and prints a fact on each
// line. With the argument "lab" it drives a lab, which needs root. Never edit it to make it compile.
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"math"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"volur/testbed"
	"volur/topo"
)

func main() {
	if len(os.Args) > 1 && os.Args[1] == "lab" {
		driveLab(context.Background())
		runExperiment(context.Background(), os.Args[2])
		return
	}
	predict()
	localize()
	encode()
}

func fact(subject string, values ...any) { fmt.Printf("%s\t%s", subject, fmt.Sprintln(values...)) }

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func asJSON(value any) string { return string(must(json.Marshal(value))) }

func addresses(network *topo.Network, host string) (ipv4, ipv6 netip.Addr) {
	ipv4, ipv6, err := network.Addrs(host)
	check(err)
	return ipv4, ipv6
}

func predict() {
	network := must(topo.Load("fattree:4"))
	fact("Network", network.Version(), len(network.Hosts()), network.Switches()[0], len(network.Warnings()))

	src, src6 := addresses(network, "h1")
	dst, dst6 := addresses(network, "h16")
	header := topo.Header{Src: src, Dst: dst, Proto: 6, SrcPort: 40000, DstPort: 80}
	fact("Header.Reply", header.Reply().Src, header.Reply().DstPort, header.Reply().Reply() == header)
	fact("Header as a map key", map[topo.Header]bool{header: true}[header])
	fact("Proto.String", topo.TCP, topo.UDP, topo.Proto(1), topo.Proto(47))

	path := must(network.Predict(header))
	var hops []topo.Hop = path
	fact("Predict", path, path.Via(), hops[1].IP, slices.Equal(path, must(network.Predict(header))))
	fact("Path as JSON", asJSON(path[:2]))

	for path := range must(network.Paths(src, dst)) {
		steered := must(network.Steer(header, topo.Goal{Path: path, Avoid: []uint32{61440}}))
		fact("Steer onto "+path.String(), must(network.Predict(steered.Header)), steered.Header.SrcPort != 61440)
	}
	fact("DisjointPaths", len(slices.Collect(must(network.DisjointPaths(src, dst, 4)))))

	header6 := topo.Header{Src: src6, Dst: dst6, Proto: topo.UDP, SrcPort: 1, DstPort: 2}
	goal := topo.Goal{Via: []string{"core2"}, ReverseVia: []string{"core3"}, ByFlowLabel: true}
	steered := must(network.Steer(header6, goal))
	fact("Steer by flow label", must(network.Predict(steered.Header)), must(network.Predict(steered.Reply)))

	header.Labels = must(network.Stitch(src, dst, []string{"tor3"}))
	var stack [8]uint32 = header.Labels
	fact("Stitch", slices.Contains(must(network.Predict(header)).Via(), "tor3"), header.Labels.List()[0] == stack[0])

	predictionErrors()
}

func predictionErrors() {
	const file = `
version: 1
switches: [{name: s1, kind: linux}, {name: s2, hash: {fields: [src]}}, x, y]
hosts: [a, b]
links: [[a, s1], [b, s2], [s1, x], [s1, y], [s2, x], [s2, y]]
`
	network := must(topo.Read("file", strings.NewReader(file)))
	a, a6 := addresses(network, "a")
	b, b6 := addresses(network, "b")

	path, err := network.Predict(topo.Header{Src: a6, Dst: b6, Proto: topo.TCP})
	fact("ErrUnpredictable", path, errors.Is(err, topo.ErrUnpredictable), errors.Is(err, topo.ErrNoRoute))

	// s2 does not hash ports, so they reach only one of its two paths.
	for _, via := range []string{"x", "y"} {
		_, err = network.Steer(topo.Header{Src: b, Dst: a, Proto: topo.TCP}, topo.Goal{Via: []string{via}})
		fact("ErrUnreachable via "+via, errors.Is(err, topo.ErrUnreachable))
	}

	path, err = network.Predict(topo.Header{})
	fact("Predict without addresses", path == nil, err != nil)
	paths, err := network.Paths(a, a)
	fact("Paths to the same host", paths == nil, err != nil)
	network, err = topo.Load("no-such-file.yaml")
	fact("Load of a missing file", network == nil, err != nil)
}

func localize() {
	const counts = `src,dst,path,sent,lost
a,c,"s1,x,s2",1000,52
a,d,"s1,x,s3",1000,48
b,c,"s1,x,s2",1000,50
e,a,"s3,x,s1",1000,50
a,c,"s1,y,s2",1000,0
b,d,"s1,y,s3",1000,0
e,c,"s3,x,s2",1000,0
`
	for _, method := range []testbed.Method{"", "passive", "paper", "votes"} {
		options := testbed.LocalizeOptions{Method: method, Window: time.Minute}
		suspects := must(testbed.Localize(strings.NewReader(counts), options))
		fact("Localize by method "+string(method), suspects[0].Component)
	}
	healthy := must(testbed.Localize(strings.NewReader("src,dst,path,sent,lost\n"), testbed.LocalizeOptions{}))
	fact("Localize without counts", asJSON(healthy))

	link := testbed.Component{Kind: "link", Nodes: []string{"x", "s1"}}
	other := testbed.Component{Kind: testbed.OnRoute, Nodes: []string{"x", "s2"}}
	suspect := testbed.Suspect{Component: link, Loss: 0.05, Alternatives: []testbed.Component{other}}
	fact("Suspect", suspect, suspect.Group(), suspect.Is(testbed.Component{Kind: "link", Nodes: []string{"s1", "x"}}))
	fact("Suspect as JSON", asJSON(suspect))

	// A suspect's kind is a fault's kind.
	fact("Fault from Suspect", asJSON(testbed.Fault{Kind: suspect.Kind, Nodes: suspect.Nodes, For: time.Second}))
}

func encode() {
	fact("Estimate as JSON", asJSON(testbed.Estimate{Value: 1, Low: math.NaN(), High: 2, N: 3}))
	fact("LinkChange as JSON", asJSON(testbed.LinkChange{A: "a", B: "b", Rate: "1Gbit"}))
	fact("Move as JSON", asJSON(testbed.Move{Src: "a", Dst: "b", Via: []string{"x"}}))

	var flow testbed.Flow
	const text = `{"sport": 1, "wire_port": 2, "hops": [{"switch": "s1", "link": 2}], "legs": [{"segments": 3}]}`
	check(json.Unmarshal([]byte(text), &flow))
	var path topo.Path = flow.Hops
	fact("Flow from JSON", flow.SrcPort, flow.Way.WirePort, path, flow.Legs[0] == testbed.Leg{Segments: 3})
}

func driveLab(ctx context.Context) {
	options := testbed.Options{Name: "program", Scale: 10, NoReroute: true, Probes: "0"}
	options.Balancing = testbed.Balancing{MetricBits: 4}
	lab := must(testbed.Up(ctx, "leafspine:2,2,1", options))
	defer func() { fact("Down", lab.Down()) }()
	fact("Open", must(testbed.Open("")).Name())

	h1 := must(lab.Host("h1"))
	h2 := must(lab.Host("h2"))
	fact("Host", h1.Name, h1.IP, h1.IP6, h1.Switch, h1.Interface, h1.Hostd, h1 == h2)
	fact("Command", strings.TrimSpace(string(must(lab.Command(ctx, "h2", "hostname").Output()))))

	moveConnection(ctx, lab, h2)
	check(lab.SetLink(ctx, testbed.LinkChange{A: "leaf1", B: "spine1", Delay: "1ms"}))
	fact("Lab.Localize", len(must(lab.Localize(ctx, testbed.LocalizeOptions{Method: "paper", Threshold: 0.9}))))

	id := must(lab.AddFault(ctx, testbed.Fault{Kind: testbed.OnSwitch, Nodes: []string{"leaf2"}, Down: true}))
	check(lab.Converge(ctx))
	var network *topo.Network = must(lab.Network(ctx))
	_, err := network.Predict(topo.Header{Src: h1.IP, Dst: h2.IP, Proto: topo.UDP})
	fact("AddFault", id, errors.Is(err, topo.ErrNoRoute), network.Version() > 1)
	check(lab.ClearFaults(ctx, id))

	stats := must(lab.ResetStats(ctx))
	var link testbed.LinkStats = stats.Links[0]
	var lateness testbed.Lateness = stats.Lateness
	fact("Stats", stats.FramesIn > 0, stats.Buffers.Total > 0, link.From != "", lateness.ToleranceNS > 0)
	fact("Stats.Drops", must(lab.Stats(ctx)).Drops["fault"])

	capturing, stop := context.WithCancel(ctx)
	file := &firstWrite{then: stop}
	must(lab.Capture(capturing, "leaf1", "spine1", file))
	fact("Capture", fmt.Sprintf("%x", file.text.Next(4)))
}

// A firstWrite keeps what is written to it, and calls a function as soon as that begins.
type firstWrite struct {
	text bytes.Buffer
	then func()
}

func (w *firstWrite) Write(p []byte) (int, error) {
	defer w.then()
	return w.text.Write(p)
}

func moveConnection(ctx context.Context, lab *testbed.Lab, server testbed.Host) {
	var listener net.Listener
	check(lab.Do(server.Name, func() (err error) {
		listener, err = net.Listen("tcp4", ":80")
		return err
	}))
	defer listener.Close()

	var client net.Conn
	check(lab.Do("h1", func() (err error) {
		client, err = net.Dial("tcp4", netip.AddrPortFrom(server.IP, 80).String())
		return err
	}))
	defer client.Close()

	accepted := must(listener.Accept())
	defer accepted.Close()
	must(client.Write([]byte("hello")))
	must(io.ReadFull(accepted, make([]byte, 5)))

	flow := must(lab.Flows(ctx, "h1"))[0]
	var shares []testbed.PathShare = flow.Paths
	fact("Flows", flow.Peer, flow.DstPort, flow.Role, flow.State, len(flow.Hops), len(shares) > 0)

	for _, spine := range []string{"spine1", "spine2"} {
		moved := must(lab.Reroute(ctx, testbed.Move{Src: "h1", Dst: "h2", DstPort: 80, Via: []string{spine}}))
		var way testbed.Way = moved[0].Way
		fact("Reroute via "+spine, way.Hops)
	}
}

// runExperiment goes on with a folder that has all its runs.
func runExperiment(ctx context.Context, folder string) {
	var results *testbed.Results = must(testbed.Run(ctx, "experiment.yaml", folder))
	var flows testbed.Estimate = must(results.Metric("flows", map[string]string{"loss": "1%"}))
	fact("Results.Metric", flows.Value, flows.N)
}
