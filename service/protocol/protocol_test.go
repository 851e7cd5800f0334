package protocol

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"volur/internal/testkit/property"
	"volur/service/localize"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/graph/graphtest"
	"volur/topo/predict"
	"volur/topo/routing"
)

// statesOf returns the state of every switch when the given links are down.
func statesOf(t *graph.Topology, down map[int]bool) (states []*forward.State) {
	router := routing.New(t).Without(down)
	for sw := range t.Switches {
		states = append(states, router.State(sw))
	}
	return states
}

func TestWholeStatesAndDiffsSurviveEncoding(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		topology := graphtest.Topology(t)
		var previous []*forward.State
		held := make([]*forward.State, len(topology.Switches))
		for range 3 {
			states := statesOf(topology, graphtest.DownLinks(t, topology))
			body, _ := proto.Marshal(&Update{Changes: Changes(previous, states)})

			var update Update
			err := proto.Unmarshal(body, &update)
			if err == nil {
				held, err = Apply(topology, held, update.GetChanges())
			}
			previous = states
			if err != nil || !reflect.DeepEqual(held, states) {
				t.Fatalf("the decoded states differ: %v", err)
			}
		}
	})
}

func TestALargeUpdateIsCompressedOrElseReducedToItsVersion(t *testing.T) {
	medium, _ := graph.Preset("leafspine:100,8,1")
	oneLinkDown := Changes(statesOf(medium, nil), statesOf(medium, map[int]bool{100: true}))
	fits := &Update{Version: 2, Previous: 1, Changes: oneLinkDown}

	large, _ := graph.Preset("leafspine:400,2,1")
	tooLarge := &Update{Version: 2, Previous: 1, Changes: Changes(nil, statesOf(large, nil))}

	for name, c := range map[string]struct{ sent, want *Update }{
		"fits":      {sent: fits, want: fits},
		"too large": {sent: tooLarge, want: &Update{Version: 2}},
	} {
		body := Pack(c.sent)
		got := new(Update)
		err := errors.Join(proto.Unmarshal(body, got), Unpack(got))
		hasShrunk := proto.Size(c.sent) >= maxPlainSize && len(body) <= maxPlainSize
		if err != nil || !hasShrunk || !proto.Equal(got, c.want) {
			t.Errorf("%s: %d bytes became %d: %v", name, proto.Size(c.sent), len(body), err)
		}
	}
}

func TestOnlyTheOtherEndOpensADatagram(t *testing.T) {
	session := &Session{Id: 7, Key: make([]byte, KeyLen)}
	service, _ := NewSealer(session, FromService)
	host, _ := NewSealer(session, FromHost)
	body, _ := proto.Marshal(&Ack{Version: 9})
	datagram := host.Seal(body)

	var ack Ack
	if host.Open(datagram, &ack) == nil {
		t.Error("the host opened its own datagram")
	}
	if err := service.Open(datagram, &ack); err != nil || ack.GetVersion() != 9 {
		t.Errorf("got %v, %v", &ack, err)
	}
}

// FuzzUpdate checks that no update can leave a switch forwarding to a port that it does not have.
func FuzzUpdate(f *testing.F) {
	topology, _ := graph.Preset("leafspine:2,2,1")
	held := statesOf(topology, nil)
	sealer, _ := NewSealer(&Session{Id: 7, Key: make([]byte, KeyLen)}, FromHost)
	for _, previous := range [][]*forward.State{nil, held} {
		body, _ := proto.Marshal(&Update{Changes: Changes(previous, statesOf(topology, map[int]bool{2: true}))})
		f.Add(body)
	}
	f.Add(Pack(&Update{Changes: slices.Repeat(Changes(nil, held), 20)}))

	f.Fuzz(func(t *testing.T, body []byte) {
		var update Update
		if sealer.Open(body, &update) == nil {
			t.Error("an unsealed datagram was opened")
		}
		if proto.Unmarshal(body, &update) != nil || Unpack(&update) != nil {
			return
		}

		states, _ := Apply(topology, held, update.GetChanges())
		for sw, state := range states {
			table := forward.Compile(state)
			key := forward.KeyOf(forward.Header{Dst: topology.HostAddrs(1).V4})
			if port := table.Egress(table.Lookup(&key), &key); port >= len(topology.Switches[sw].Ports) {
				t.Errorf("switch %d has no port %d", sw, port)
			}
		}
	})
}

// FuzzVerdict checks that any suspects survive encoding, and that a host can safely match them against a path.
func FuzzVerdict(f *testing.F) {
	link := localize.Component{Kind: localize.Link, Nodes: []string{"a", "s1"}, OneWay: true}
	suspect := localize.Suspect{Component: link, Loss: 0.1, Alternatives: []localize.Component{link}}
	body, _ := proto.Marshal(&Verdict{Suspects: EncodeSuspects([]localize.Suspect{suspect})})
	f.Add(body)

	f.Fuzz(func(t *testing.T, body []byte) {
		var verdict Verdict
		_ = proto.Unmarshal(body, &verdict)
		suspects := DecodeSuspects(verdict.GetSuspects())
		if again := DecodeSuspects(EncodeSuspects(suspects)); fmt.Sprint(again) != fmt.Sprint(suspects) {
			t.Errorf("%v became %v", suspects, again)
		}
		for _, s := range suspects {
			if localize.IsOn(s.Component, "a", "b", predict.Path{{Switch: "s1"}}) && !slices.Contains(s.Nodes, "s1") {
				t.Errorf("%v is not on that path", s)
			}
		}
	})
}
