// SPDX-License-Identifier: MIT OR GPL-2.0
// Chooses a connection's way from its way set, with no help from hostd. The end that stalls takes the next
// backup path, and the other end follows.

#pragma once

#include "clock.h"
#include "maps.h"
#include "plain_way.h"
#include "stall.h"

// When nothing has arrived by the current way for this long, the connection follows a packet on any other way.
#define MAX_SILENCE (20 * MILLISECOND)
#define NO_WAY (PLAIN_WAY + 1)

// Indexes are taken modulo WAYS, here and below, so that the verifier can see that they are in bounds.
static __always_inline void take_way(struct flow *flow, const struct way_set *set, __u32 index, __u64 now)
{
	flow->way_index = index;
	flow->way = set->ways[index % WAYS];
	flow->moved_from = 0;
	flow->moved_at = now;
	flow->way_alive_at = now;
}

// Returns the connection's way set, or NULL. If the set is new, the connection moves to its first way.
static __always_inline const struct way_set *way_set_of(const struct tuple *tuple, struct flow *flow, __u64 now)
{
	const struct way_set *set = bpf_map_lookup_elem(&volur_way_sets, tuple);
	if (!set || !set->count || set->isn != flow->isn || flow->role == ROLE_UNKNOWN)
		return NULL;
	if (flow->way_set_serial != set->serial) {
		flow->way_set_serial = set->serial;
		flow->undone_way = 0;
		take_way(flow, set, 0, now);
	}
	return set;
}

// Moves a stalled connection to the next way of its set, or from the last way to the first.
static __always_inline void take_next_way(struct flow *flow, const struct way_set *set, __u64 now)
{
	__u32 current = flow->way_index;
	if (set->count < 2)
		return;
	take_way(flow, set, current + 1 < set->count ? current + 1 : 0, now);
	flow->moved_from = current + 1;
	flow->undone_way = 0;
	COUNT(moves);
}

// Chooses the way for a stalled connection's next attempt.
static __always_inline void handle_stall(struct flow *flow, const struct way_set *set, __u64 now)
{
	flow->attempts++;
	flow->waiting_since = now;

	if (flow->way_index != PLAIN_WAY) {
		if (is_turn_of_plain_way(flow))
			take_plain_way(flow, flow->base_port, now);
		else
			take_next_way(flow, set, now);
		return;
	}

	// A connection has gone to its plain way because the others failed, so it is slow to try them again.
	if (flow->attempts > WAYS && !is_turn_of_plain_way(flow))
		take_way(flow, set, flow->attempts / 2 % set->count, now);
}

// Returns the index of the way that a packet arrived by, or NO_WAY. A way with the packet's flow label is
// preferred to a way that names no label.
static __always_inline __u32 find_way(const struct way_set *set, __u32 port, __u32 label)
{
	__u32 found = NO_WAY;
	for (__u32 i = 0; i < WAYS && i < set->count; i++) {
		const struct way *way = &set->ways[i];
		if (way->port == port && (way->label_in == label || (!way->label_in && found == NO_WAY)))
			found = i;
	}
	return found;
}

// Moves the connection to the way that a packet arrived by, if the other end has moved there.
// Packets that are still in flight on an earlier way do not pull the connection back.
static __always_inline void follow_peer(struct flow *flow, const struct way_set *set, const struct segment *s,
					__u32 port, __u32 label, int acks_more, __u64 now)
{
	__u32 arrived_by = find_way(set, port, label);
	__u32 current = flow->way_index;
	int is_silent = !flow->data_since_send && since(flow->way_alive_at, now) > MAX_SILENCE;
	if (arrived_by == NO_WAY) {
		if (repeats_by_plain_way(flow, s, port) && is_silent)
			take_plain_way(flow, port, now);
		return;
	}

	// The packet came by the current way, or by a way that differs from it only in what we send.
	if (arrived_by == current ||
	    (flow->way.port == port && !flow->way.label_in && !set->ways[arrived_by % WAYS].label_in)) {
		flow->way_alive_at = now;
		flow->moved_from = 0;
		return;
	}

	// The way that we left was only slow. Going back keeps a steered connection where it was put.
	if (acks_more && flow->moved_from == arrived_by + 1) {
		take_way(flow, set, arrived_by, now);
		flow->undone_way = current + 1;
		COUNT(moves_undone);
		return;
	}

	// Follow to any way if the current way is silent. Otherwise follow only to a later way, and not to a way
	// that was just given up.
	if (is_silent ||
	    (arrived_by > current && (flow->undone_way != arrived_by + 1 || since(flow->moved_at, now) > HOLD_DOWN)))
		take_way(flow, set, arrived_by, now);
}
