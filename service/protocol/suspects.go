package protocol

import "volur/service/localize"

// EncodeSuspects converts suspects to messages. It leaves out their evidence, which hosts do not need.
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
		if len(group) > 0 {
			suspects = append(suspects, localize.Suspect{
				Component:    group[0],
				Loss:         s.GetLoss(),
				Alternatives: group[1:],
			})
		}
	}
	return suspects
}
