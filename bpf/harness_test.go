package bpf

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"testing"
	"time"

	"github.com/cilium/ebpf"

	"volur/dataplane/packet/packettest"
	"volur/internal/testkit/sandbox"
	"volur/topo/forward"
)

func TestMain(m *testing.M) { sandbox.Main(m.Run) }

const (
	clientPort = 40000
	serverPort = 80
	probePort  = 7402
	// chosenPort is outside the ephemeral range, like a port that an application has picked.
	chosenPort = 61440

	// isn is our first sequence number, and is about to wrap.
	isn     = 0xffffff00
	peerISN = 7000

	// stallTime is a silence after which a retransmission counts as a stall.
	stallTime = 3 * time.Millisecond

	outgoing = true
	incoming = false
)

type segment = packettest.Segment

// The segments of a handshake, for a client and for a server.
var (
	ourSYN     = segment{Seq: isn, SYN: true}
	peerSYNACK = segment{Seq: peerISN, Ack: isn + 1, SYN: true}
	peerSYN    = segment{Seq: peerISN, SYN: true}
	ourSYNACK  = segment{Seq: isn, Ack: peerISN + 1, SYN: true}
	// otherSYN opens a connection other than the one under test.
	otherSYN = segment{Seq: 1, SYN: true}
)

func acking(seq, ack uint32) segment { return segment{Seq: seq, Ack: ack} }

// direct is the way that changes nothing in a packet.
var direct = Way{Port: clientPort}

// families has a local and a remote address, in different racks, for IPv4 and for IPv6.
var families = []struct{ local, remote netip.Addr }{
	{netip.MustParseAddr("10.0.1.2"), netip.MustParseAddr("10.0.2.2")},
	{netip.MustParseAddr("fd10:1::2"), netip.MustParseAddr("fd10:2::2")},
}

// A harness runs the host programs as one end of a connection. gopacket encodes the frames that go in and the frames
// that are expected, so one comparison checks both the rewriting and the checksums.
type harness struct {
	*Host
	t       *testing.T
	egress  *ebpf.Program
	ingress *ebpf.Program
	tuple   Tuple
	role    uint8
}

// eachHarness runs a test with fresh programs for each address family and each ingress hook.
func eachHarness(t *testing.T, role uint8, test func(*testing.T, *harness)) {
	eachHarnessWith(t, role, HostOptions{Connections: 8}, test)
}

func eachHarnessWith(t *testing.T, role uint8, options HostOptions, test func(*testing.T, *harness)) {
	sandbox.Require(t)
	for _, family := range families {
		local := netip.AddrPortFrom(family.local, serverPort)
		remote := netip.AddrPortFrom(family.remote, serverPort)
		tuple := NewTuple(local, remote).WithClientPort(role, clientPort)

		for _, hook := range []string{"tc", "xdp"} {
			t.Run(family.local.String()+" "+hook, func(t *testing.T) {
				host, err := LoadHost(options)
				must(t, err)
				defer host.Close()
				must(t, host.SetReroutes(true))

				h := &harness{
					Host:    host,
					t:       t,
					egress:  host.objects.VolurEgress,
					ingress: host.objects.VolurIngress,
					tuple:   tuple,
					role:    role,
				}
				if hook == "xdp" {
					h.ingress = host.objects.VolurXdp
				}
				test(t, h)
			})
		}
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (h *harness) isIPv6() bool {
	local, _ := h.tuple.Ends()
	return local.Addr().Is6()
}

// flow returns the programs' state for the connection.
func (h *harness) flow() Flow {
	flow, _ := h.Flows.Get(h.tuple)
	return flow
}

// frame encodes a segment of the connection, with the given client's port, flow label and size of payload.
func (h *harness) frame(isOutgoing bool, port uint16, label uint32, s segment, size int) []byte {
	local, remote := h.tuple.WithClientPort(h.role, port).Ends()
	header := forward.Header{
		Src:     local.Addr(),
		Dst:     remote.Addr(),
		Proto:   forward.TCP,
		SrcPort: local.Port(),
		DstPort: remote.Port(),
	}
	if !isOutgoing {
		header = header.Reply()
	}
	header.FlowLabel = label
	return packettest.Spec{Header: header, Segment: s, Payload: make([]byte, size)}.Bytes()
}

// run passes a frame through a program, and returns the verdict and the frame that comes out.
func (h *harness) run(program *ebpf.Program, frame []byte) (verdict uint32, out []byte) {
	h.t.Helper()
	options := &ebpf.RunOptions{Data: frame, DataOut: make([]byte, len(frame)+512)}
	verdict, err := program.Run(options)
	must(h.t, err)
	return verdict, options.DataOut
}

// An skbContext is the start of struct __sk_buff, with names for the fields that tests set.
type skbContext struct {
	_              [9]uint32
	IngressIfindex uint32
	_              [2]uint32
	CB             [5]uint32
	_              [24]uint32
	GSOSegs        uint32
}

// changes reports whether a tc program changes or drops a frame. It updates the context.
func (h *harness) changes(program *ebpf.Program, context *skbContext, frame []byte) bool {
	h.t.Helper()
	const sizeOfSKBuff, tcActUnspec = 192, 1<<32 - 1
	contextOut := make([]byte, sizeOfSKBuff)
	options := &ebpf.RunOptions{Data: frame, DataOut: make([]byte, 2000), Context: context, ContextOut: contextOut}
	verdict, err := program.Run(options)
	must(h.t, err)
	_, err = binary.Decode(contextOut, binary.NativeEndian, context)
	must(h.t, err)
	return verdict != tcActUnspec || !bytes.Equal(options.DataOut, frame)
}

// check expects a program to turn a frame into want, and to let it pass.
func (h *harness) check(program *ebpf.Program, frame, want []byte) {
	h.t.Helper()
	const tcActUnspec, xdpPass = 1<<32 - 1, 2
	verdict, got := h.run(program, frame)
	passes := verdict == tcActUnspec || verdict == xdpPass
	if !passes || !bytes.Equal(got, want) {
		h.t.Fatalf("verdict %d; got\n% x, want\n% x", verdict, got, want)
	}
}

// checkDropped expects a program to drop a frame.
func (h *harness) checkDropped(program *ebpf.Program, frame []byte) {
	h.t.Helper()
	const xdpDrop, tcActShot = 1, 2
	want := uint32(tcActShot)
	if program.Type() == ebpf.XDP {
		want = xdpDrop
	}
	if verdict, _ := h.run(program, frame); verdict != want {
		h.t.Fatalf("got the verdict %d, want %d", verdict, want)
	}
}

// checkUnchanged expects a program to let a frame pass as it is.
func (h *harness) checkUnchanged(program *ebpf.Program, frame []byte) {
	h.t.Helper()
	h.check(program, frame, frame)
}

// send has the socket send a segment, and expects it to leave by a way.
func (h *harness) send(s segment, size int, way Way) {
	h.t.Helper()
	fromSocket := h.frame(outgoing, clientPort, 0, s, size)
	onWire := h.frame(outgoing, uint16(way.Port), way.LabelOut, s, size)
	h.check(h.egress, fromSocket, onWire)
}

// receive has a segment arrive by a way, and expects it to have the socket's ports.
func (h *harness) receive(s segment, size int, way Way) {
	h.t.Helper()
	onWire := h.frame(incoming, uint16(way.Port), way.LabelIn, s, size)
	atSocket := h.frame(incoming, clientPort, way.LabelIn, s, size)
	h.check(h.ingress, onWire, atSocket)
}

// connect sends the client's SYN and receives the SYN-ACK.
func (h *harness) connect() {
	h.send(ourSYN, 0, direct)
	h.receive(peerSYNACK, 0, direct)
}

// agree installs a way set with two backup paths, as hostd would, and returns its ways.
func (h *harness) agree(clientISN uint32) []Way {
	ways := []Way{direct, {Port: 2001}, {Port: 2002}}
	if h.isIPv6() {
		ways[1] = Way{Port: clientPort, LabelOut: 11, LabelIn: 12}
		ways[2] = Way{Port: clientPort, LabelOut: 21, LabelIn: 22}
	}
	set := WaySet{Isn: clientISN, Serial: 1, Count: 3}
	copy(set.Ways[:], ways)
	must(h.t, h.WaySets.Put(h.tuple, set))

	alias := Alias{LocalPort: h.tuple.LocalPort, RemotePort: h.tuple.RemotePort}
	for _, port := range []uint16{2001, 2002} {
		must(h.t, h.Aliases.Put(h.tuple.WithClientPort(h.role, port), alias))
	}
	return ways
}
