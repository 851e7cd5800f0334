package protocol

import "volur/service/localize"

// ProbePort is the TCP port that probes go to. Nothing may listen on it.
const ProbePort = 7402

// An order's ID and a probe's number share a sequence number, which sets these limits.
const (
	MostProbesInOrder = 1 << 8
	OrderIDs          = 1 << 24
)

// EncodeSuspects keeps what hosts need of them.
func EncodeSuspects(suspects []localize.Suspect) (encoded []*Suspect) {
	for _, suspect := range suspects {
		s := &Suspect{Loss: suspect.Loss}
		for _, c := range suspect.Group() {
			s.Group = append(s.Group, &Component{Kind: string(c.Kind), Nodes: c.Nodes, OneWay: c.OneWay})
		}
		encoded = append(encoded, s)
	}
	return encoded
}

// DecodeSuspects is the inverse of EncodeSuspects.
func DecodeSuspects(encoded []*Suspect) []localize.Suspect {
	suspects := []localize.Suspect{}
	for _, s := range encoded {
		var group []localize.Component
		for _, c := range s.GetGroup() {
			group = append(group, localize.Component{Kind: localize.Kind(c.GetKind()), Nodes: c.GetNodes(), OneWay: c.GetOneWay()})
		}
		if len(group) > 0 {
			suspects = append(suspects, localize.Suspect{Component: group[0], Loss: s.GetLoss(), Alternatives: group[1:]})
		}
	}
	return suspects
}
