package localize

import "slices"

const defaultVoteShare = 0.03

// vote has each path with a retransmission share one vote among its links. The link with the most is
// blamed and its paths withdraw theirs, for as long as the top holds a share of all that were cast.
func (e *Evidence) vote(share float64) []Suspect {
	paths := e.byPath()
	links := e.lossyParts(paths, wholeLink)
	crossing := newIndex(paths, links, forwardParts)
	votes := make([]float64, len(links))
	total := 0.0
	cast := func(path *observation, vote float64) {
		own := slices.DeleteFunc(slices.Clone(path.parts), func(p part) bool { return !links[p] })
		for _, p := range own {
			votes[p] += vote / float64(len(own))
		}
	}
	for i := range paths {
		if paths[i].resent > 0 {
			cast(&paths[i], +1)
			total++
		}
	}
	suspects := []Suspect{}
	for total > 0 && len(suspects) < mostIterations {
		top := slices.Index(votes, slices.Max(votes))
		if votes[top] < max(share*total, 1e-6) {
			break
		}
		s := Suspect{Component: e.component(part(top)), Evidence: votes[top]}
		sent := 0.0
		for _, i := range crossing.of(part(top)) {
			s.Loss = s.Loss + float64(paths[i].resent)
			sent = sent + float64(max(paths[i].sent, paths[i].resent))
			if paths[i].resent > 0 {
				cast(&paths[i], -1)
				paths[i].resent = 0
			}
		}
		s.Loss /= sent
		suspects = append(suspects, s)
	}
	return suspects
}
