// SPDX-License-Identifier: MIT OR GPL-2.0
// Detects where a flowlet begins, has a policy choose its path, and finds the rewritten port that takes that path.

#pragma once

#include "address.h"
#include "base_port.h"
#include "clock.h"
#include "feedback.h"
#include "maps.h"
#include "parse.h"
#include "policy.h"
#include "query.h"
#include "stall.h"

// Returns whether a connection's flowlets may be balanced. A connection keeps its path if it has a flow label, or
// if its port was placed or is not ephemeral. A server balances once its client does.
static __always_inline int may_balance(const struct packet *p, const struct flow *flow)
{
	if (p->label)
		return 0;
	if (flow->role == ROLE_SERVER)
		return flow->rewritten_port_in;
	return flow->role == ROLE_CLIENT && flow->base_port == p->tuple.local_port && is_ephemeral(flow->base_port);
}

// The attempt from which on a balanced connection tries its real port.
#define REAL_PORT_ATTEMPT 3

// Counts attempts, and returns whether a packet should use its real port as its rewritten port. An attempt is a SYN,
// or a packet that shows a stall.
//
// The other end may have lost its programs, and then it understands only the real port. So the third attempt uses the
// real port, as does every second attempt after it. So does all that follows, until the other end sends a rewritten
// port.
static __always_inline int should_try_real_port(struct flow *flow, int is_attempt, __u64 now)
{
	flow->attempts += is_attempt;
	if (flow->attempts < REAL_PORT_ATTEMPT)
		return 0;
	if (!is_attempt)
		return !flow->rewritten_port_in;
	flow->waiting_since = now;
	return flow->attempts % 2;
}

// Returns a connection's port table, or NULL if the map is full.
// If there is no table yet, it adds an empty one and asks hostd to fill it.
static __always_inline struct port_table *port_table_of(const struct tuple *tuple, __u8 role)
{
	static const struct port_table empty;
	struct tuple key = *tuple;
	if (role == ROLE_SERVER)
		key.remote_port = 0;
	else
		key.local_port = 0;

	struct port_table *table = bpf_map_lookup_elem(&volur_port_tables, &key);
	if (table)
		return table;

	if (bpf_map_update_elem(&volur_port_tables, &key, &empty, BPF_NOEXIST))
		COUNT(port_tables_full);
	else
		bpf_ringbuf_output(&volur_port_table_requests, &key, sizeof(key), 0);
	return bpf_map_lookup_elem(&volur_port_tables, &key);
}

// Returns the usable paths without those on which the connection has lately stalled, unless that leaves no path.
// If the connection has just stalled, its current path joins the stalled paths first.
static __always_inline __u64 without_stalled_paths(struct flow *flow, __u64 usable, int has_stalled, __u64 now)
{
	if (has_stalled && flow->rewritten_port) {
		flow->stalled_paths |= 1ULL << (flow->path % PATHS);
		// When it has stalled on every path, it starts over and avoids only the current path.
		if (!(usable & ~flow->stalled_paths))
			flow->stalled_paths = 1ULL << (flow->path % PATHS);
		flow->waiting_since = now;
		flow->moved_at = now;
		COUNT(moves);
	} else if (flow->stalled_paths && since(flow->moved_at, now) > HOLD_DOWN) {
		flow->stalled_paths = 0;
	}
	return usable & ~flow->stalled_paths ?: usable;
}

// Records that a segment is sent, and returns whether it begins a flowlet. A flowlet begins after an idle gap, and
// with a connection's first data. That data can overtake nothing, and by then the ToR has answered the SYN's query.
static __always_inline int begins_flowlet(struct flow *flow, const struct segment *s, __u64 gap, __u64 now)
{
	int has_data = s->length > !!(s->flags & (SYN | FIN));
	int begins = since(flow->sent_at, now) > gap || (has_data && !flow->has_sent_data);
	flow->sent_at = now;
	flow->has_sent_data |= has_data;
	return begins;
}

// Returns the rewritten port for an outgoing packet, or 0 if the packet is not balanced.
// It may send a query, which makes all pointers into the packet invalid.
static __always_inline __u16 rewritten_port_for(struct __sk_buff *skb, const struct packet *p, const struct segment *s,
						struct flow *flow, policy choose, int stalled, __u64 now)
{
	const struct balancing *settings = balancing_settings();
	if (!settings || !settings->block_bits || !may_balance(p, flow))
		return 0;

	struct choice c = {
		.now = now,
		.flow = flow,
		.settings = settings,
		.feedback_key = feedback_key_of(p, settings->block_bits),
		.is_syn = (s->flags & (SYN | ACK)) == SYN,
	};
	// Within a rack there is only one path.
	if (c.feedback_key.rack == rack_of(c.feedback_key.host, settings->block_bits))
		return 0;

	struct port_table *table = port_table_of(&p->tuple, flow->role);
	if (!table)
		return 0;
	table->last_used = now;
	if (should_try_real_port(flow, c.is_syn || stalled, now))
		return flow->base_port;

	// While hostd is still filling the table, the policy runs for each new flowlet, so that the ToR is asked.
	int begins = begins_flowlet(flow, s, settings->gap, now);
	if (!table->usable && (table->is_filled || !begins))
		return 0;

	c.usable = without_stalled_paths(flow, table->usable, stalled || flow->peer_stalled, now);
	c.present = flow->rewritten_port ? flow->path : NO_PATH;
	flow->peer_stalled = 0;

	if (begins || !has_path(c.usable, c.present)) {
		__u32 path = choose(&c);
		if (c.wants_query)
			send_query(skb);
		if (!c.usable)
			return 0;
		flow->path = has_path(c.usable, path) ? path : random_path(c.usable);
		flow->flowlets++;
	}
	return table->ports[flow->path % PATHS];
}
