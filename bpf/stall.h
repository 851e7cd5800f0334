// SPDX-License-Identifier: MIT OR GPL-2.0
// Detects that a connection has stalled, from what TCP itself sends when it gets no answer.

#pragma once

#include "clock.h"
#include "flow.h"

// For this long after a move, a connection keeps off the way or the paths that it has given up.
#define HOLD_DOWN (1000 * MILLISECOND)

// Returns whether an outgoing segment is a sign of a stall: a tail loss probe, a retransmission after a timeout,
// or a second unanswered keepalive.
static __always_inline int is_stalled(struct __sk_buff *skb, struct flow *flow, const struct segment *s, __u64 now)
{
	// A keepalive has no data, and repeats the last sequence number that was acknowledged.
	if (!s->length)
		return flow->keepalive_pending && s->seq + 1 == flow->acked;

	__u64 waited = since(flow->waiting_since, now);
	if (flow->sent_up_to == flow->acked || waited < MILLISECOND)
		return 0;

	struct bpf_sock *sk = skb->sk;
	if (sk)
		sk = bpf_sk_fullsock(sk);
	struct bpf_tcp_sock *tcp = sk ? bpf_tcp_sock(sk) : NULL;
	if (!tcp)
		return is_retransmission(flow, s);

	// A tail loss probe comes two round trips and 2 ms after the last ACK. It may carry new data, so new data
	// counts too if the window is mostly used. The kernel's srtt_us is 8 times the round trip.
	__u64 round_trip = (tcp->srtt_us >> 3) * 1000ULL;
	__u32 in_flight = tcp->packets_out - tcp->sacked_out;
	int may_be_loss_probe = in_flight > 2 && 2 * in_flight >= tcp->snd_cwnd;
	return waited > 2 * round_trip + 3 * MILLISECOND / 2 && (is_retransmission(flow, s) || may_be_loss_probe);
}
