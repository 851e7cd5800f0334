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

func statesOf(t *graph.Topology, down map[int]bool) (states []*forward.State) {
	router := routing.New(t).Without(down)
	for sw := range t.Switches {
		states = append(states, router.State(sw))
	}
	return states
}

func TestWholeStatesAndDiffsArriveAsTheyWere(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		topology := graphtest.Topology(t)
		var told []*forward.State
		held := make([]*forward.State, len(topology.Switches))
		for range 3 {
			states := statesOf(topology, graphtest.DownLinks(t, topology))
			body, _ := proto.Marshal(&Update{Changes: Changes(told, states)})
			var update Update
			err := proto.Unmarshal(body, &update)
			if err == nil {
				held, err = Apply(topology, held, update.GetChanges())
			}
			told = states
			if err != nil || !reflect.DeepEqual(held, states) {
				t.Fatalf("they differ: %v", err)
			}
		}
	})
}

func TestALargeUpdateIsDeflatedOrElseOnlyAnnounced(t *testing.T) {
	for preset, fits := range map[string]bool{"leafspine:100,8,1": true, "leafspine:400,2,1": false} {
		topology, _ := graph.Preset(preset)
		sent := &Update{Version: 2, Previous: 1, Changes: Changes(nil, statesOf(topology, nil))}
		if fits {
			sent.Changes = Changes(statesOf(topology, nil), statesOf(topology, map[int]bool{100: true}))
		}
		body, got := Pack(sent), new(Update)
		if err := errors.Join(proto.Unmarshal(body, got), Unpack(got)); err != nil || len(body) > largestPlain || proto.Size(sent) < largestPlain ||
			!proto.Equal(got, map[bool]*Update{true: sent, false: {Version: 2}}[fits]) {
			t.Errorf("%s: %d bytes became %d: %v", preset, proto.Size(sent), len(body), err)
		}
	}
}

func TestAnEndDoesNotTakeItsOwnDatagrams(t *testing.T) {
	session := &Session{Id: 7, Key: make([]byte, KeyLen)}
	service, _ := NewSealer(session, FromService)
	host, _ := NewSealer(session, FromHost)
	body, _ := proto.Marshal(&Ack{Version: 9})
	var ack Ack
	if datagram := host.Seal(body); host.Open(datagram, &ack) == nil || service.Open(datagram, &ack) != nil || ack.GetVersion() != 9 {
		t.Errorf("got %v", &ack)
	}
}

func FuzzUpdate(f *testing.F) {
	topology, _ := graph.Preset("leafspine:2,2,1")
	held := statesOf(topology, nil)
	sealer, _ := NewSealer(&Session{Id: 7, Key: make([]byte, KeyLen)}, FromHost)
	for _, told := range [][]*forward.State{nil, held} {
		body, _ := proto.Marshal(&Update{Changes: Changes(told, statesOf(topology, map[int]bool{2: true}))})
		f.Add(body)
	}
	f.Add(Pack(&Update{Changes: slices.Repeat(Changes(nil, held), 20)}))
	f.Fuzz(func(t *testing.T, body []byte) {
		var update Update
		if sealer.Open(body, &update) == nil {
			t.Error("it was taken for sealed")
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

func FuzzVerdict(f *testing.F) {
	link := localize.Component{Kind: localize.Link, Nodes: []string{"a", "s1"}, OneWay: true}
	body, _ := proto.Marshal(&Verdict{Suspects: EncodeSuspects([]localize.Suspect{{Component: link, Loss: 0.1, Alternatives: []localize.Component{link}}})})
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
