package agreement

import (
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"volur/bpf"
	"volur/hostd/internal/hostdtest"
	"volur/hostd/internal/ways"
	"volur/service/protocol"
)

func TestTheServerSeesAProposalFromItsOwnSide(t *testing.T) {
	client := hostdtest.TupleFromH1(hostdtest.H48, true, 40000)
	set := bpf.WaySet{Isn: 7, Serial: 9, Count: 1, Ways: [4]bpf.Way{{Port: 40000, LabelOut: 1, LabelIn: 2}}}

	server, got, err := decodeProposal(encodeProposal(client, &set, []bpf.Way{{Port: 2001}}))

	want := set
	want.Ways[0] = bpf.Way{Port: 40000, LabelOut: 2, LabelIn: 1}
	want.KeptPorts[0] = 2001
	if err != nil || server != hostdtest.Reverse(client) || got != want {
		t.Errorf("got %+v, %+v, %v", server, got, err)
	}
}

func FuzzProposal(f *testing.F) {
	seed, _ := proto.Marshal(&protocol.Proposal{
		Client: "10.0.1.2:1",
		Server: "10.0.2.2:2",
		Ways:   []*protocol.Way{{Port: 5}},
		Kept:   []uint32{6},
	})
	f.Add(seed)
	f.Fuzz(func(t *testing.T, body []byte) {
		var proposal protocol.Proposal
		_ = proto.Unmarshal(body, &proposal)

		_, set, err := decodeProposal(&proposal)
		if err == nil && (set.Count == 0 || slices.Contains(ways.Ports(set.Ways[:set.Count]), 0)) {
			t.Errorf("got %+v", set)
		}
	})
}
