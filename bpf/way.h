// SPDX-License-Identifier: MIT OR GPL-2.0
// Chooses a connection's way among those of its plan, with no help from hostd. The end that stalls
// takes the next spare and the other follows.

#pragma once

#include "flow.h"

#define MILLISECOND 1000000ULL
// A way that has been silent for this long yields to any other that is heard from.
#define SILENCE (20 * MILLISECOND)
#define REFUSAL (1000 * MILLISECOND)
#define CLAIM_TRIES 8
// A connection whose own port is another's alias is put on one of these, or that much higher.
#define REFUGE 16384

// An alias is one of Linux's ephemeral ports only if the server's port is. So sockets seldom want
// one, and a packet with one ephemeral port and one other is known to have none.
static __always_inline int is_ephemeral(__u16 port)
{
	return port >= 32768 && port <= 60999;
}

// Another CPU may have written a time later than our reading of the clock.
static __always_inline __u64 since(__u64 then, __u64 now)
{
	return now > then ? now - then : 0;
}

static __always_inline void take_way(struct flow *flow, const struct plan *plan, __u32 index, __u64 now)
{
	flow->index = index;
	flow->way = plan->ways[index % WAYS];
	flow->on_trial = 0;
	flow->way_heard = flow->moved = now;
}

// Returns the connection's plan, and puts the connection on its first way if it is new.
static __always_inline const struct plan *plan_of(const struct tuple *tuple, struct flow *flow, __u64 now)
{
	const struct plan *plan = bpf_map_lookup_elem(&volur_plans, tuple);
	if (!plan || !plan->count || plan->isn != flow->isn || flow->role == ROLE_UNKNOWN)
		return NULL;
	if (flow->plan_serial != plan->serial) {
		flow->plan_serial = plan->serial;
		flow->refused = 0;
		take_way(flow, plan, 0, now);
	}
	return plan;
}

// Tells TCP's own signs of a stall: a tail loss probe, a timeout, or a second unanswered keepalive.
static __always_inline int is_stalled(struct __sk_buff *skb, struct flow *flow, const struct segment *s, __u64 now)
{
	if (!s->length)
		return flow->probing && s->seq + 1 == flow->acked;
	__u64 silence = since(flow->waiting_since, now);
	if (flow->sent_up_to == flow->acked || silence < MILLISECOND)
		return 0;
	struct bpf_sock *sk = skb->sk;
	struct bpf_tcp_sock *tcp = sk && (sk = bpf_sk_fullsock(sk)) ? bpf_tcp_sock(sk) : NULL;
	if (!tcp)
		return is_resent(flow, s);
	// A probe comes two round trips and 2 ms after the last ACK. It is new data if the window is mostly used.
	__u64 round_trip = (tcp->srtt_us >> 3) * 1000ULL;
	__u32 in_flight = tcp->packets_out - tcp->sacked_out;
	int may_be_probe = in_flight > 2 && 2 * in_flight >= tcp->snd_cwnd;
	return silence > 2 * round_trip + 3 * MILLISECOND / 2 && (is_resent(flow, s) || may_be_probe);
}

static __always_inline int reroutes(void)
{
	__u32 zero = 0, *on = bpf_map_lookup_elem(&volur_reroute, &zero);
	return on && *on;
}

static __always_inline void move_on(struct flow *flow, const struct plan *plan, __u64 now)
{
	__u32 from = flow->index;
	if (plan->count < 2)
		return;
	take_way(flow, plan, from + 1 < plan->count ? from + 1 : 0, now);
	flow->on_trial = from + 1;
	flow->refused = 0;
	flow->waiting_since = now;
	COUNT(moves);
}

// Returns the index of the way that a packet came by, or WAYS.
static __always_inline __u32 way_of(const struct plan *plan, __u32 port, __u32 label)
{
	__u32 found = WAYS;
	for (__u32 i = 0; i < WAYS && i < plan->count; i++) {
		const struct way *way = &plan->ways[i];
		if (way->port == port && (way->label_in == label || (!way->label_in && found == WAYS)))
			found = i;
	}
	return found;
}

// Goes where the other end has gone. Packets in flight on an earlier way do not pull the connection back.
static __always_inline void follow(struct flow *flow, const struct plan *plan, __u32 port, __u32 label, int progress, __u64 now)
{
	__u32 index = way_of(plan, port, label), from = flow->index;
	if (index == WAYS)
		return;
	if (index == from || (plan->ways[from % WAYS].port == port && !flow->way.label_in && !plan->ways[index % WAYS].label_in)) {
		flow->way_heard = now;
		flow->on_trial = 0;
	} else if (progress && flow->on_trial == index + 1) {
		// The old way was only slow. Going back keeps a steered flow where it was put.
		take_way(flow, plan, index, now);
		flow->refused = from + 1;
		COUNT(moves_undone);
	} else if ((!flow->fed && since(flow->way_heard, now) > SILENCE) || (index > from && (flow->refused != index + 1 || since(flow->moved, now) > REFUSAL))) {
		take_way(flow, plan, index, now);
	}
}

static __always_inline int claim_port(const struct tuple *tuple, __u16 port)
{
	struct tuple wire = *tuple;
	struct alias alias = {.local_port = tuple->local_port, .remote_port = tuple->remote_port};
	wire.local_port = port;
	return !bpf_map_lookup_elem(&volur_flows, &wire) && !bpf_map_update_elem(&volur_aliases, &wire, &alias, BPF_NOEXIST);
}

// Gives a new connection another port for good, if it is to be placed or its own is some other's
// alias. The server sees only that port, so it need agree to nothing. Returns 0 if there is none to be had.
static __always_inline __u16 base_port_for(const struct tuple *tuple)
{
	struct tuple any = *tuple;
	any.local_port = 0;
	struct placement *placement = bpf_map_lookup_elem(&volur_places, &any);
	if (placement && placement->count && (!placement->is_detour || is_ephemeral(tuple->local_port))) {
#pragma unroll // or the compiler makes a loop that older kernels refuse
		for (int i = 0; i < CLAIM_TRIES; i++) {
			__u16 port = placement->ports[placement->next++ % placement->count & (PLACEMENT_PORTS - 1)];
			if (claim_port(tuple, port))
				return port;
		}
		COUNT(unplaced);
	}
	if (!bpf_map_lookup_elem(&volur_aliases, tuple))
		return tuple->local_port;
	for (int i = 0; i < CLAIM_TRIES; i++) {
		__u16 port = REFUGE * (1 + is_ephemeral(tuple->remote_port)) + bpf_get_prandom_u32() % REFUGE;
		if (claim_port(tuple, port))
			return port;
	}
	return 0;
}
