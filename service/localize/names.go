package localize

import (
	"strings"

	"volur/topo/graph"
)

// A nodeID is the number of a host or a switch in a nameTable.
type nodeID int32

// A nameTable numbers the names of hosts and switches.
type nameTable struct {
	// Most names are short enough to be packed into their key, which saves following a pointer to compare them.
	shortIDs map[uint64]nodeID
	longIDs  map[string]nodeID
	// names is indexed by nodeID.
	names []string
}

func newNameTable() nameTable {
	return nameTable{shortIDs: map[uint64]nodeID{}, longIDs: map[string]nodeID{}}
}

// nodeID returns the ID of a host or a switch, and adds the name if it is new.
func (t *nameTable) nodeID(name string) nodeID {
	const maxShort = 7
	if len(name) > maxShort {
		id, isKnown := t.longIDs[name]
		if !isKnown {
			id = t.add(name)
			t.longIDs[t.names[id]] = id
		}
		return id
	}

	key := uint64(len(name))
	for i := range len(name) {
		key = key<<8 | uint64(name[i])
	}
	id, isKnown := t.shortIDs[key]
	if !isKnown {
		id = t.add(name)
		t.shortIDs[key] = id
	}
	return id
}

func (t *nameTable) add(name string) nodeID {
	t.names = append(t.names, strings.Clone(name))
	return nodeID(len(t.names) - 1)
}

// A step is a switch on a path, with the number of the parallel link that leads to it.
type step struct {
	sw       nodeID
	parallel uint16
}

// A numberedCount is a count with IDs for its hosts and its paths.
type numberedCount struct {
	*Count
	hosts hostPair
	path  []step
	// reversePath is empty if it tells nothing, as for TCP that lost nothing.
	reversePath []step
	// pathHash tells apart the pairs of path and reverse path between the same two hosts.
	pathHash uint64
}

// number gives IDs to the names in a count. It appends the steps to a buffer, and returns that as well.
func (t *nameTable) number(c *Count, buffer []step) (numberedCount, []step) {
	n := numberedCount{Count: c, pathHash: hashOf(c.Path, c.ReversePath)}
	n.hosts = hostPair{src: t.nodeID(c.Src), dst: t.nodeID(c.Dst)}

	steps := func(path string) []step {
		start := len(buffer)
		for text := range strings.SplitSeq(path, ",") {
			name, parallel, _ := graph.CutParallel(text) // The predictor wrote the path, or ReadCounts has checked it.
			buffer = append(buffer, step{sw: t.nodeID(name), parallel: uint16(parallel)})
		}
		return buffer[start:]
	}
	n.path = steps(c.Path)
	if c.ReversePath != "" && (c.Source == Echo || c.Source == TCP && c.Lost > 0) {
		n.reversePath = steps(c.ReversePath)
	}
	return n, buffer
}

// hashOf returns the 64-bit FNV-1a hash of some texts, with a zero byte after each.
func hashOf(texts ...string) uint64 {
	const offsetBasis, prime = 14695981039346656037, 1099511628211
	hash := uint64(offsetBasis)
	for _, text := range texts {
		for i := range len(text) {
			hash = (hash ^ uint64(text[i])) * prime
		}
		hash *= prime
	}
	return hash
}
