package agent

import (
	"strconv"

	"volur/internal/machine"
	"volur/switchd/router"
	"volur/topo/forward"
)

// hashSettings holds the sysctls net.ipv4.fib_multipath_*. A setting that the kernel lacks is "".
type hashSettings struct {
	policy        string
	fields        string
	seed          string
	useNeighbours string
}

// The values of fib_multipath_hash_policy that the agent tells apart.
const (
	layer3Policy = "0"
	layer4Policy = "1"
	customPolicy = "3"
)

// readHashSettings must be called in the router's namespace.
func readHashSettings() hashSettings {
	return hashSettings{
		policy:        machine.Sysctl("net/ipv4/fib_multipath_hash_policy"),
		fields:        machine.Sysctl("net/ipv4/fib_multipath_hash_fields"),
		seed:          machine.Sysctl("net/ipv4/fib_multipath_hash_seed"),
		useNeighbours: machine.Sysctl("net/ipv4/fib_multipath_use_neigh"),
	}
}

// hash returns the hash that the settings select. If the router's choice of next hop cannot be predicted, it also
// says why, in words that follow the router's name.
func (s hashSettings) hash() (h forward.Hash, unpredictable string) {
	const (
		outerHeaderBits = 0x3f
		advice          = ": set net.ipv4.fib_multipath_hash_policy to 3, and fib_multipath_hash_fields to 0x37"
	)
	seed, _ := strconv.ParseUint(s.seed, 10, 32)
	fieldBits, _ := strconv.Atoi(s.fields)
	h = forward.Hash{Function: forward.Linux, Seed: uint32(seed)}
	for field, bit := range router.FieldBits {
		if fieldBits&bit != 0 {
			h.Fields |= field
		}
	}

	switch {
	case s.seed == "":
		return h, "hashes with a secret key, as Linux does before 6.11"
	case seed == 0:
		return h, "hashes with a secret key: set net.ipv4.fib_multipath_hash_seed"
	case s.useNeighbours == "1":
		return h, "passes over next hops by the state of their neighbours: set net.ipv4.fib_multipath_use_neigh to 0"
	case s.policy == layer3Policy:
		h.Function = forward.LinuxL3
		h.Fields = forward.FieldSrc | forward.FieldDst
	case s.policy == layer4Policy:
		return h, "takes any hash that a NIC or a socket has given a packet" + advice
	case s.policy != customPolicy || fieldBits&^outerHeaderBits != 0:
		return h, "hashes inner headers" + advice
	}
	return h, ""
}
