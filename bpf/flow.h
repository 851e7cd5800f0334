// SPDX-License-Identifier: MIT OR GPL-2.0
// Tracks a TCP connection and counts what it sends. A retransmission is recognised by its sequence number.
// That needs no socket, so it also covers SYNs, SYN-ACKs and connections that never open.

#pragma once

#include "maps.h"
#include "parse.h"

static __always_inline __u16 client_port(const struct tuple *tuple, __u8 role)
{
	return role == ROLE_SERVER ? tuple->remote_port : tuple->local_port;
}

// Queues the flow's current leg for hostd, unless it is empty.
static __always_inline void end_leg(const struct tuple *tuple, const struct flow *flow)
{
	struct ended_leg ended = {
		.opened = flow->opened,
		.tuple = *tuple,
		.leg = flow->leg,
		.role = flow->role,
	};
	if (flow->leg.segments && bpf_map_push_elem(&volur_legs, &ended, 0))
		COUNT(legs_lost);
}

// Begins to track a connection, in place of any earlier one with the same tuple. Returns NULL if the map is full.
static __always_inline struct flow *open_flow(const struct tuple *tuple, struct flow *earlier, enum role role,
					      __u32 isn, __u64 now)
{
	if (earlier)
		end_leg(tuple, earlier);

	struct flow flow = {
		.opened = now,
		.way_alive_at = now,
		.role = role,
		.isn = isn,
		.base_port = client_port(tuple, role),
	};
	flow.way.port = flow.base_port;
	if (bpf_map_update_elem(&volur_flows, tuple, &flow, BPF_ANY)) {
		COUNT(untracked);
		return NULL;
	}
	COUNT(opened);
	return bpf_map_lookup_elem(&volur_flows, tuple);
}

// Returns whether a segment is the SYN of a new connection, and not a repeat of the flow's own. The flow may be NULL.
static __always_inline int is_new_syn(const struct flow *flow, const struct segment *s)
{
	return (s->flags & (SYN | ACK)) == SYN && (!flow || flow->isn != s->seq || flow->role == ROLE_UNKNOWN);
}

// Returns whether a segment is the SYN-ACK of a later connection than a server's flow. It may acknowledge data too.
static __always_inline int accepts_new_syn(const struct flow *flow, const struct segment *s)
{
	const __u32 max_syn_length = 0xffff;
	return (s->flags & (SYN | ACK)) == (SYN | ACK) && flow->role == ROLE_SERVER &&
	       s->ack - flow->isn > max_syn_length;
}

static __always_inline int is_retransmission(const struct flow *flow, const struct segment *s)
{
	return flow->leg.serial && s->length && before(s->seq, flow->sent_up_to);
}

// Counts a segment as sent by a way, and begins a new leg if the way has changed.
// GSO will cut the segment into the given number of packets.
static __always_inline void count_sent(const struct tuple *tuple, struct flow *flow, const struct segment *s,
				       const struct way *way, __u32 packets)
{
	struct leg *leg = &flow->leg;
	if (!leg->serial) {
		flow->acked = s->seq;
		flow->sent_up_to = flow->acked;
	}

	// The other end picks its path only after our packets have arrived. So a new reverse path updates the
	// current leg, and does not begin another.
	if (way->port_in)
		leg->way.port_in = way->port_in;

	if (!leg->serial || leg->way.port != way->port || leg->way.label_out != way->label_out ||
	    leg->way.label_in != way->label_in) {
		end_leg(tuple, flow);
		flow->earlier_segments += leg->segments;
		flow->earlier_sent += leg->sent;
		flow->earlier_resent += leg->resent + leg->resent_from_earlier;
		*leg = (struct leg){.serial = leg->serial + 1, .way = *way};
		flow->leg_start = flow->sent_up_to;
	}

	leg->segments += packets;
	flow->closing &= ~(RESET_SENT | RESET_RECEIVED);
	flow->closing |= (s->flags & FIN ? FIN_SENT : 0) | (s->flags & RST ? RESET_SENT : 0);
	if (!s->length)
		return;
	leg->sent += packets;

	// The leg's start follows the ACKs, or comparisons with it would go wrong once sequence numbers wrap.
	if (before(flow->leg_start, flow->acked))
		flow->leg_start = flow->acked;
	if (before(s->seq, flow->leg_start))
		leg->resent_from_earlier += packets;
	else if (before(s->seq, flow->sent_up_to))
		leg->resent += packets;

	// classify_retransmissions says what these two counters are for.
	if (before(s->seq, flow->sent_up_to) && flow->last_ack_had_ece)
		flow->congestion_resent += packets;
	else if (before(s->seq, flow->sent_up_to) && flow->unclassified_resent + packets <= 0xff)
		flow->unclassified_resent += packets;

	if (before(flow->sent_up_to, s->seq + s->length))
		flow->sent_up_to = s->seq + s->length;
}

// Uses a received segment to decide the cause of recent retransmissions. A queue sets ECN marks long before it
// overflows. So a retransmission is put down to congestion if the ACK before it or the ACK after it has ECE.
static __always_inline void classify_retransmissions(struct flow *flow, const struct segment *s, int has_dsack)
{
	flow->last_ack_had_ece = (s->flags & (SYN | ECE)) == ECE;
	flow->congestion_resent += flow->last_ack_had_ece ? flow->unclassified_resent : 0;
	flow->unclassified_resent = 0;
	flow->spurious_resent += has_dsack;
}

// Updates the flow with a received segment. Returns whether the segment acknowledges something new.
static __always_inline int track_received(struct flow *flow, const struct segment *s, __u64 now)
{
	int acks_more = s->flags & ACK && before(flow->acked, s->ack) && !before(flow->sent_up_to, s->ack);
	if (acks_more) {
		flow->acked = s->ack;
		flow->peer_has_acked = 1;
	}

	// A duplicate ACK shows that our packets arrive. Data with an old ACK does not.
	if (acks_more || !s->length)
		flow->waiting_since = now;
	flow->active = now;
	flow->keepalive_pending = 0;

	// A received reset may be forged or stale, so it does not end the flow. hostd asks the kernel about the socket.
	int fin_received = s->flags & FIN ? FIN_RECEIVED : 0;
	int fin_acked = flow->closing & FIN_SENT && flow->acked == flow->sent_up_to ? FIN_ACKED : 0;
	int reset_received = s->flags & RST ? RESET_RECEIVED : 0;
	flow->closing |= fin_received | fin_acked | reset_received;
	return acks_more;
}
