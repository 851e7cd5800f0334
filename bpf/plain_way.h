// SPDX-License-Identifier: MIT OR GPL-2.0
// Takes a connection back to its plain way, which is the header that it would have with no way set.
//
// A rewritten port works only while the other end translates it, and while no NAT or firewall in between objects.
// The plain way needs neither, so a connection that falls back to it is no worse off than without the programs.

#pragma once

#include "checksum.h"
#include "flow.h"

// The way_index of a connection that is on its plain way.
#define PLAIN_WAY WAYS

static __always_inline void take_plain_way(struct flow *flow, __u16 port, __u64 now)
{
	flow->way_index = PLAIN_WAY;
	flow->way = (struct way){.port = port};
	flow->moved_from = 0;
	flow->undone_way = 0;
	flow->moved_at = now;
	flow->way_alive_at = now;
}

// Returns whether it is the plain way's turn after a stall. It gets every second turn, once the backup paths have
// each had one.
static __always_inline int is_turn_of_plain_way(const struct flow *flow)
{
	return flow->attempts >= WAYS && flow->attempts % 2 == 0;
}

// Returns the client's port as the socket at the other end has it.
static __always_inline __u16 port_at_peer(const struct flow *flow)
{
	return flow->real_port ?: flow->base_port;
}

// A host answers a packet for which it has no socket with a reset that has no ACK (RFC 9293, section 3.10.7.1).
// By a rewritten port, that can mean that the socket is gone, or only that nothing translated the port. So the egress
// program marks the resets of the first kind with the ACK flag and an ACK number of 0, and the ingress program at the
// other end takes the flag off again.
//
// flags_word is the word that has the flags, as the socket sent it.
static __always_inline void mark_reset(struct __sk_buff *skb, __u32 tcp_offset, __be16 flags_word)
{
	__be16 marked = flags_word | bpf_htons(ACK);
	bpf_l4_csum_replace(skb, tcp_offset + offsetof(struct tcphdr, check), flags_word, marked, sizeof(marked));
	bpf_skb_store_bytes(skb, tcp_offset + FLAGS_WORD_OFFSET, &marked, sizeof(marked), 0);
}

// Handles a reset that has arrived by a port. Returns whether it only refuses that port, and so is to be dropped.
// If the other end's socket is gone too, the next packet draws a reset by the plain way.
static __always_inline int is_refusal(struct tcphdr *tcp, const struct segment *s, __u16 port, struct flow *flow,
				      __u64 now)
{
	if (s->flags == (RST | ACK) && !s->ack) {
		__be16 *flags_word = (void *)tcp + FLAGS_WORD_OFFSET;
		replace_word(flags_word, bpf_ntohs(*flags_word) & ~ACK, &tcp->check);
		return 0;
	}
	if (s->flags != RST || port == port_at_peer(flow))
		return 0;

	if (port == flow->way.port) {
		take_plain_way(flow, port_at_peer(flow), now);
		// The refused packet will be sent again, and that must go by the plain way even with a new way set.
		flow->attempts = WAYS - 1;
	}
	return 1;
}

// Notes a segment that has arrived by a port outside the way set. Returns whether it shows that the other end is on
// its plain way and gets no answer. One segment does not, since it may have left before the connection moved.
static __always_inline int repeats_by_plain_way(struct flow *flow, const struct segment *s, __u16 port)
{
	if (!s->length || (port != flow->base_port && port != port_at_peer(flow)))
		return 0;
	int repeats = (__u16)s->seq == flow->plain_seq;
	flow->plain_seq = s->seq;
	return repeats;
}
