// SPDX-License-Identifier: MIT OR GPL-2.0
// Follows a connection and counts what it sends. A retransmission is told by its sequence number,
// which needs no socket and so covers SYNs, SYN-ACKs and connections that never open.

#pragma once

#include "parse.h"

static __always_inline __u16 client_port(const struct tuple *tuple, __u8 role)
{
	return role == ROLE_SERVER ? tuple->remote_port : tuple->local_port;
}

static __always_inline void end_leg(const struct tuple *tuple, const struct flow *flow)
{
	struct ended_leg ended = {.opened = flow->opened, .tuple = *tuple, .leg = flow->leg, .role = flow->role};
	if (flow->leg.segments && bpf_map_push_elem(&volur_legs, &ended, 0))
		COUNT(legs_lost);
}

// Begins a connection, in place of an earlier one with the same tuple. Returns NULL if the table is full.
static __always_inline struct flow *open_flow(const struct tuple *tuple, struct flow *earlier, enum role role, __u32 isn, __u64 now)
{
	if (earlier)
		end_leg(tuple, earlier);
	struct flow flow = {.opened = now, .way_heard = now, .role = role, .isn = isn, .base_port = client_port(tuple, role)};
	flow.way.port = flow.base_port;
	if (bpf_map_update_elem(&volur_flows, tuple, &flow, BPF_ANY)) {
		COUNT(untracked);
		return NULL;
	}
	COUNT(opened);
	return bpf_map_lookup_elem(&volur_flows, tuple);
}

static __always_inline int opens_anew(const struct flow *flow, const struct segment *s)
{
	return (s->flags & (SYN | ACK)) == SYN && (!flow || flow->isn != s->seq || flow->role == ROLE_UNKNOWN);
}

static __always_inline int is_resent(const struct flow *flow, const struct segment *s)
{
	return flow->leg.serial && s->length && before(s->seq, flow->sent_up_to);
}

// Counts a segment, which GSO will cut into that many, as sent by a way.
static __always_inline void count_sent(const struct tuple *tuple, struct flow *flow, const struct segment *s, const struct way *way, __u32 segments)
{
	struct leg *leg = &flow->leg;
	if (!leg->serial)
		flow->sent_up_to = flow->acked = s->seq;
	// The other end picks its path only once our packets have come, so that is put down to the leg afterwards.
	if (way->port_in)
		leg->way.port_in = way->port_in;
	if (!leg->serial || leg->way.port != way->port || leg->way.label_out != way->label_out || leg->way.label_in != way->label_in) {
		end_leg(tuple, flow);
		flow->earlier_segments += leg->segments;
		flow->earlier_sent += leg->sent;
		flow->earlier_resent += leg->resent + leg->inherited;
		*leg = (struct leg){.serial = leg->serial + 1, .way = *way};
		flow->leg_start = flow->sent_up_to;
	}
	leg->segments += segments;
	flow->closing |= (s->flags & FIN ? FIN_SENT : 0) | (s->flags & RST ? RESET : 0);
	if (!s->length)
		return;
	leg->sent += segments;
	if (before(flow->leg_start, flow->acked))
		flow->leg_start = flow->acked; // or it would wrap
	if (before(s->seq, flow->leg_start))
		leg->inherited += segments;
	else if (before(s->seq, flow->sent_up_to))
		leg->resent += segments;
	if (before(s->seq, flow->sent_up_to) && flow->marked)
		flow->excused += segments;
	else if (before(s->seq, flow->sent_up_to) && flow->unjudged + segments <= 0xff)
		flow->unjudged += segments;
	if (before(flow->sent_up_to, s->seq + s->length))
		flow->sent_up_to = s->seq + s->length;
}

// A queue that overflows has long been marking. So a retransmission is put down to congestion if
// the ACK before it or the one after it echoes a mark.
static __always_inline void judge_losses(struct flow *flow, const struct segment *s, int dsack)
{
	flow->marked = (s->flags & (SYN | ECE)) == ECE;
	flow->excused += flow->marked ? flow->unjudged : 0;
	flow->unjudged = 0;
	flow->needless += dsack;
}

// Takes in what the other end says. Returns whether it acknowledges something new.
static __always_inline int hear(struct flow *flow, const struct segment *s, __u64 now)
{
	int progress = s->flags & ACK && before(flow->acked, s->ack) && !before(flow->sent_up_to, s->ack);
	if (progress) {
		flow->acked = s->ack;
		flow->heard = 1;
	}
	// Data with a stale ACK does not show that ours arrives. A duplicate ACK does.
	if (progress || !s->length)
		flow->waiting_since = now;
	flow->active = now;
	flow->probing = 0;
	// A reset may be forged or stale, so only our own ends the flow at once; else hostd asks the kernel.
	flow->closing |= (s->flags & FIN ? FIN_HEARD : 0) | (flow->closing & FIN_SENT && flow->acked == flow->sent_up_to ? FIN_ACKED : 0);
	return progress;
}
