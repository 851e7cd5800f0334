package protocol

import "volur/service/localize"

// EncodeSuspects converts suspects to messages. It leaves out their evidence and sizes, which hosts do not need.
func EncodeSuspects(suspects []localize.Suspect) (encoded []*Suspect) {
	for _, suspect := range suspects {
		s := &Suspect{Loss: suspect.Loss}
		for _, c := range suspect.Group() {
			s.Group = append(s.Group, &Component{Kind: string(c.Kind), Nodes: c.Nodes, OneWay: c.OneWay})
		}
		for _, pair := range suspect.Pairs {
			s.Pairs = append(s.Pairs, &HostPair{Src: pair.Src, Dst: pair.Dst})
		}
		encoded = append(encoded, s)
	}
	return encoded
}

// DecodeSuspects converts messages back to suspects. It skips any that names no component.
func DecodeSuspects(encoded []*Suspect) []localize.Suspect {
	suspects := []localize.Suspect{}
	for _, s := range encoded {
		var group []localize.Component
		for _, c := range s.GetGroup() {
			group = append(group, localize.Component{
				Kind:   localize.Kind(c.GetKind()),
				Nodes:  c.GetNodes(),
				OneWay: c.GetOneWay(),
			})
		}
		var pairs []localize.Pair
		for _, pair := range s.GetPairs() {
			pairs = append(pairs, localize.Pair{Src: pair.GetSrc(), Dst: pair.GetDst()})
		}
		if len(group) > 0 {
			suspects = append(suspects, localize.Suspect{
				Component:    group[0],
				Loss:         s.GetLoss(),
				Alternatives: group[1:],
				Pairs:        pairs,
			})
		}
	}
	return suspects
}
