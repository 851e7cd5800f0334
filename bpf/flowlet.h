// SPDX-License-Identifier: MIT OR GPL-2.0
// Tells where a flowlet begins, and has a policy choose its path. A path is a number below PATHS,
// and a set of them is a word with a bit for each.

#pragma once

#include "feedback.h"
#include "rewritten_port.h"
#include "way.h"

#define NO_PATH PATHS

// What a policy is given.
struct choice {
	__u64 usable;  // the paths that are routed, and cross no suspect that others avoid
	__u64 now;     // CLOCK_MONOTONIC
	__u32 present; // the connection's last path, or NO_PATH
	const struct flow *flow;

	// For hint_for.
	const struct balancing *settings;
	struct heading heading;
	int opens, asks;
};

// A policy returns a path. For one that is not usable, such as NO_PATH, a random one is taken.
typedef __u32 (*policy)(struct choice *);

static __always_inline int has(__u64 paths, __u32 path)
{
	return path < PATHS && paths >> path & 1;
}

// Returns what the ToR has lately said of the paths, or NULL. Unless that is fresh, it also has the ToR asked.
static __always_inline const struct hint *hint_for(struct choice *c)
{
	struct hint *hint = hint_at(&c->heading);
	if (!hint)
		return NULL;
	if (c->opens || (since(hint->heard, c->now) > c->settings->gap && since(hint->asked, c->now) > c->settings->gap)) {
		hint->asked = c->now;
		c->asks = 1;
	}
	return hint->ties && since(hint->heard, c->now) < c->settings->age ? hint : NULL;
}

// Draws a path from a set that has some. It is a global function so that the verifier walks its loop once.
__noinline __u32 any_of(__u64 paths)
{
	__u32 skipped = (__u64)bpf_get_prandom_u32() * __builtin_popcountll(paths) >> 32;
	for (__u32 i = 0; i < PATHS && i < skipped; i++)
		paths &= paths - 1;
	return __builtin_popcountll((paths & -paths) - 1);
}

// A port that was placed or is not ephemeral keeps its path, and so does a flow label. A server balances once its client does.
static __always_inline int may_balance(const struct packet *p, const struct flow *flow)
{
	if (p->label)
		return 0;
	if (flow->role == ROLE_SERVER)
		return flow->stand_in_heard;
	return flow->role == ROLE_CLIENT && flow->base_port == p->tuple.local_port && is_ephemeral(flow->base_port);
}

// The other end may have lost its programs. So from the third on every other SYN has the real port as its own
// stand-in, and so has all that follows until that end shows one of its own.
static __always_inline int doubts_peer(struct flow *flow, int opens)
{
	flow->syns += opens;
	return flow->syns > 2 && !flow->stand_in_heard && (!opens || flow->syns % 2);
}

// Returns the ports for a connection's paths. The first to want them has hostd told.
static __always_inline struct fan *fan_of(const struct tuple *tuple, __u8 role)
{
	static const struct fan unmade;
	struct tuple any = *tuple;
	if (role == ROLE_SERVER)
		any.remote_port = 0;
	else
		any.local_port = 0;
	struct fan *fan = bpf_map_lookup_elem(&volur_fans, &any);
	if (fan)
		return fan;
	if (bpf_map_update_elem(&volur_fans, &any, &unmade, BPF_NOEXIST))
		COUNT(unfanned);
	else
		bpf_ringbuf_output(&volur_wants, &any, sizeof(any), 0);
	return bpf_map_lookup_elem(&volur_fans, &any);
}

// Leaves out the paths on which the connection has lately stalled, for as long as there is another.
static __always_inline __u64 without_stalled(struct flow *flow, __u64 usable, int leaves, __u64 now)
{
	if (leaves && flow->stand_in) {
		flow->stalled_on |= 1ULL << (flow->path % PATHS);
		if (!(usable & ~flow->stalled_on))
			flow->stalled_on = 1ULL << (flow->path % PATHS);
		flow->moved = flow->waiting_since = now;
		COUNT(moves);
	} else if (flow->stalled_on && since(flow->moved, now) > REFUSAL) {
		flow->stalled_on = 0;
	}
	return usable & ~flow->stalled_on ?: usable;
}

// A flowlet begins after a gap, and with the first data, which can overtake nothing and has the answer to the SYN's query.
static __always_inline int begins_flowlet(struct flow *flow, const struct segment *s, __u64 gap, __u64 now)
{
	int has_data = s->length > !!(s->flags & (SYN | FIN));
	int begins = since(flow->sent_at, now) > gap || (has_data && !flow->has_sent_data);
	flow->sent_at = now;
	flow->has_sent_data |= has_data;
	return begins;
}

// Returns the stand-in for a packet's port, or 0 for it to go with its own. It may send a query, after which
// pointers into the packet are void.
static __always_inline __u16 stand_in_for(struct __sk_buff *skb, const struct packet *p, const struct segment *s, struct flow *flow, policy choose, int stalled, __u64 now)
{
	const struct balancing *settings = balancing();
	if (!settings || !settings->block_bits || !may_balance(p, flow))
		return 0;
	struct choice c = {.now = now, .flow = flow, .settings = settings, .heading = heading_of(p, settings->block_bits), .opens = (s->flags & (SYN | ACK)) == SYN};
	struct fan *fan;
	if (c.heading.rack == rack_of(c.heading.host, settings->block_bits) || !(fan = fan_of(&p->tuple, flow->role)))
		return 0;
	fan->used = now;
	if (doubts_peer(flow, c.opens))
		return flow->base_port;
	int begins = begins_flowlet(flow, s, settings->gap, now);
	if (!fan->usable && (fan->is_made || !begins))
		return 0;
	c.usable = without_stalled(flow, fan->usable, stalled || flow->peer_stalled, now);
	c.present = flow->stand_in ? flow->path : NO_PATH;
	flow->peer_stalled = 0;
	if (begins || !has(c.usable, c.present)) {
		__u32 path = choose(&c); // even while the fan is being made, so that the ToR is asked
		if (c.asks)
			send_query(skb);
		if (!c.usable)
			return 0;
		flow->path = has(c.usable, path) ? path : any_of(c.usable);
		flow->flowlets++;
	}
	return fan->ports[flow->path % PATHS];
}
