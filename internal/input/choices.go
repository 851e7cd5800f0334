package input

import (
	"cmp"
	"slices"
	"strings"
)

const (
	// maxListedNames is how many names UnknownAmongMany lists in full.
	maxListedNames = 20
	// nearestListed is how many names UnknownAmongMany offers when there are too many to list.
	nearestListed = 5
	// maxComparedLength bounds the time that the search for a similar name takes.
	maxComparedLength = 100
)

// OneOf returns the choice that equals text, ignoring letter case and surrounding space.
// The error calls the value what, such as "mode".
func OneOf[T ~string](what, text string, choices ...T) (T, error) {
	names := make([]string, len(choices))
	for i, choice := range choices {
		if strings.EqualFold(strings.TrimSpace(text), string(choice)) {
			return choice, nil
		}
		names[i] = string(choice)
	}
	return "", Unknown(what, text, names)
}

// Unknown returns the error for a name that is not among the known ones. The error lists all of them, and points to
// the nearest if the name looks like a typo. For the names of a topology's nodes, use UnknownNode.
func Unknown(what, name string, known []string) error {
	if len(known) == 0 {
		return Errorf("unknown %s %q: there are none", what, name)
	}
	choices := strings.Join(known, ", ")
	if nearest := Nearest(name, known); nearest != "" {
		return Errorf("unknown %s %q: did you mean %q? The choices are %s", what, name, nearest, choices)
	}
	return Errorf("unknown %s %q: choose from %s", what, name, choices)
}

// UnknownNode is UnknownAmongMany for the name of a host or a switch.
func UnknownNode(what, name string, known []string) error {
	const whereListed = "`volur inspect` lists a lab's nodes, and `volur export TOPO` a topology's"
	return UnknownAmongMany(what, name, known, whereListed)
}

// UnknownAmongMany is Unknown for names of which there may be thousands. If there are too many to list, the error
// gives the nearest few and ends with whereListed, which tells the user how to see them all.
func UnknownAmongMany(what, name string, known []string, whereListed string) error {
	if len(known) <= maxListedNames {
		return Unknown(what, name, known)
	}
	nearest := strings.Join(nearestFirst(name, known)[:nearestListed], ", ")
	return Errorf("unknown %s %q: the nearest names are %s; %s", what, name, nearest, whereListed)
}

// Nearest returns the known name of which name is probably a typo, or "" if there is none.
func Nearest(name string, known []string) string {
	if len(name) > maxComparedLength {
		return ""
	}
	best := ""
	bestDistance := min(3, len(name)/3+1)
	for _, candidate := range known {
		if distance := editDistance(name, candidate); distance < bestDistance {
			best = candidate
			bestDistance = distance
		}
	}
	return best
}

// nearestFirst returns a copy of known, sorted by edit distance from name.
func nearestFirst(name string, known []string) []string {
	type candidate struct {
		name     string
		distance int
	}
	name = name[:min(len(name), maxComparedLength)]
	candidates := make([]candidate, len(known))
	for i, other := range known {
		candidates[i] = candidate{other, editDistance(name, other)}
	}
	slices.SortStableFunc(candidates, func(a, b candidate) int { return cmp.Compare(a.distance, b.distance) })

	sorted := make([]string, len(candidates))
	for i, c := range candidates {
		sorted[i] = c.name
	}
	return sorted
}

// editDistance returns the Levenshtein distance between a and b in bytes, ignoring letter case.
func editDistance(a, b string) int {
	a = strings.ToLower(a)
	b = strings.ToLower(b)

	// row[j] is the distance between the bytes of a seen so far and b[:j].
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			substituted := diagonal
			if a[i] != b[j] {
				substituted++
			}
			diagonal = row[j+1]
			row[j+1] = min(substituted, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
