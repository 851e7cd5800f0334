// SPDX-License-Identifier: MIT OR GPL-2.0
// Chooses a new connection's base port, which is the client's port as the server's socket sees it.

#pragma once

#include "maps.h"
#include "parse.h"

#define CLAIM_TRIES 8
// A connection whose own port is taken gets a random port from a range of this size. The range begins at 16384,
// or at 32768 if the server's port is ephemeral.
#define FALLBACK_PORTS 16384

// Returns whether a port is in Linux's default ephemeral range.
//
// A rewritten port is ephemeral only if the server's port is. So a socket seldom wants a port that an alias has, and
// a packet with exactly one ephemeral port seldom needs a look-up.
static __always_inline int is_ephemeral(__u16 port)
{
	return port >= 32768 && port <= 60999;
}

// Returns whether exactly one of a tuple's ports is ephemeral. hostd never agrees on such an alias.
static __always_inline int has_one_ephemeral_port(const struct tuple *tuple)
{
	return is_ephemeral(tuple->local_port) != is_ephemeral(tuple->remote_port);
}

// Adds an alias that lets a client's connection use a port on the wire. Returns 0 if the port is taken.
static __always_inline int claim_port(const struct tuple *tuple, __u16 port)
{
	struct tuple on_wire = *tuple;
	struct alias alias = {.local_port = tuple->local_port, .remote_port = tuple->remote_port};
	on_wire.local_port = port;
	return !bpf_map_lookup_elem(&volur_flows, &on_wire) &&
	       !bpf_map_update_elem(&volur_aliases, &on_wire, &alias, BPF_NOEXIST);
}

// Returns the base port for a client's new connection, or 0 if no port is free.
//
// That is the socket's own port, unless a placement applies or another connection has the port as an alias.
// The connection keeps the port for life. The server sees no other port, so it does not have to agree.
static __always_inline __u16 base_port_for(const struct tuple *tuple, int may_be_placed)
{
	struct tuple key = *tuple;
	key.local_port = 0;
	struct placement *placement = may_be_placed ? bpf_map_lookup_elem(&volur_placements, &key) : NULL;
	if (placement && placement->count && (!placement->avoids_suspects || is_ephemeral(tuple->local_port))) {
#pragma unroll // Otherwise the compiler makes a loop that older kernels refuse.
		for (int i = 0; i < CLAIM_TRIES; i++) {
			__u32 turn = placement->next++ % placement->count;
			__u16 port = placement->ports[turn & (PLACEMENT_PORTS - 1)];
			if (claim_port(tuple, port))
				return port;
		}
		COUNT(unplaced);
	}

	if (!bpf_map_lookup_elem(&volur_aliases, tuple))
		return tuple->local_port;

	for (int i = 0; i < CLAIM_TRIES; i++) {
		int first = FALLBACK_PORTS * (1 + is_ephemeral(tuple->remote_port));
		__u16 port = first + bpf_get_prandom_u32() % FALLBACK_PORTS;
		if (claim_port(tuple, port))
			return port;
	}
	return 0;
}
