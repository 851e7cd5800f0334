// SPDX-License-Identifier: MIT OR GPL-2.0
// Handles an incoming packet: gives it the ports that its socket has, and updates its flow.

#pragma once

#include "base_port.h"
#include "checksum.h"
#include "feedback.h"
#include "flow.h"
#include "flowlet.h"
#include "maps.h"
#include "parse.h"
#include "placed.h"
#include "plain_way.h"
#include "probe.h"
#include "query.h"
#include "rewritten_port.h"
#include "way.h"

// A segment with more data than this is taken to be full-sized, and so to be followed by more.
#define MAX_SHORT_SEGMENT 1200

#define IPPROTO_ICMP6 58
#define ICMP_LEN 8
#define ICMP_CHECKSUM_OFFSET 2
// The types of ICMP's errors. In ICMPv6, all types below the first informational type are errors.
enum { ICMP_UNREACHABLE = 3, ICMP_TIME_EXCEEDED = 11, ICMP_PARAMETER_PROBLEM = 12, ICMP6_FIRST_INFORMATIONAL = 128 };

// What is to become of an incoming frame. A probe is counted, and then passed.
enum outcome { PASS, DROP, PROBE };

// An ICMP error quotes our packet as it was on the wire. This puts the socket's ports in the quote, so that the
// stack can find the socket.
static __always_inline void translate_icmp_error(void *icmp, void *end, int ipv6)
{
	if (icmp + ICMP_LEN > end)
		return;
	__u8 type = *(__u8 *)icmp;
	if (ipv6 ? type >= ICMP6_FIRST_INFORMATIONAL
		 : type != ICMP_UNREACHABLE && type != ICMP_TIME_EXCEEDED && type != ICMP_PARAMETER_PROBLEM)
		return;

	// The quote may end just after the ports.
	struct packet quoted = {};
	struct tcphdr *tcp = read_ip(icmp + ICMP_LEN, end, ipv6, OUTGOING, &quoted);
	if (!tcp || quoted.proto != IPPROTO_TCP || (void *)&tcp->seq > end)
		return;
	if ((void *)(tcp + 1) <= end && restore_real_port(tcp, icmp + ICMP_CHECKSUM_OFFSET))
		return;

	read_ports(tcp, OUTGOING, &quoted.tuple);
	const struct alias *alias = bpf_map_lookup_elem(&volur_aliases, &quoted.tuple);
	if (alias) {
		replace_word(&tcp->source, alias->local_port, icmp + ICMP_CHECKSUM_OFFSET);
		replace_word(&tcp->dest, alias->remote_port, icmp + ICMP_CHECKSUM_OFFSET);
	}
}

// Gives a segment that arrived by an alias the ports that its socket has.
static __always_inline void undo_alias(struct tcphdr *tcp, const struct segment *s, struct alias *alias)
{
	replace_word(&tcp->dest, alias->local_port, &tcp->check);
	replace_word(&tcp->source, alias->remote_port, &tcp->check);
	alias->next_seq = s->seq + s->length;
}

// The fast path for a segment in the middle of a burst that keeps its way. The burst's last segment will tell the
// flow all that this segment could. Returns whether the segment is handled, and then it has its socket's ports.
static __always_inline int pass_mid_burst(struct tcphdr *tcp, const struct packet *p, const struct segment *s)
{
	if (s->flags != ACK || s->length <= MAX_SHORT_SEGMENT || p->label)
		return 0;
	if (!may_have_alias(&p->tuple))
		return 1;

	// A connection on its own ephemeral port is the usual case. A later connection may have taken a real port, and
	// only the slow path can tell.
	struct alias *alias = bpf_map_lookup_elem(&volur_aliases, &p->tuple);
	if (has_one_ephemeral_port(&p->tuple))
		return !alias;
	if (!alias || alias->next_seq != s->seq)
		return 0;
	undo_alias(tcp, s, alias);
	return 1;
}

// Gives a segment and its tuple the ports that the socket has. Returns the segment's flow, or NULL.
static __always_inline struct flow *translate_ports(struct tcphdr *tcp, const struct segment *s, struct tuple *tuple)
{
	// A port that a flow has is never given out as an alias, unless that flow has another base port.
	struct flow *flow = bpf_map_lookup_elem(&volur_flows, tuple);
	if (flow && flow->base_port == client_port(tuple, flow->role))
		return flow;

	struct alias *alias = bpf_map_lookup_elem(&volur_aliases, tuple);
	if (!alias || reuses_real_port(tuple, alias, s))
		return NULL;
	tuple->local_port = alias->local_port;
	tuple->remote_port = alias->remote_port;
	undo_alias(tcp, s, alias);
	return bpf_map_lookup_elem(&volur_flows, tuple);
}

// Counts a connection's attempts afresh if a segment answers them. rewritten is the segment's rewritten port, or 0.
static __always_inline void note_answer(struct flow *flow, int answers, __u16 rewritten)
{
	// An answer to a balanced packet on the real port does not show that the other end has its programs.
	if (answers && (rewritten || flow->rewritten_port != flow->base_port))
		flow->attempts = 0;

	// If the other end stops balancing, it may have lost them. A connection that only sends ACKs would never stall.
	if (flow->rewritten_port_in && !rewritten && flow->rewritten_port && flow->role == ROLE_CLIENT)
		flow->attempts = REAL_PORT_ATTEMPT;
}

// Handles an incoming segment.
static __always_inline enum outcome receive_segment(void *end, struct tcphdr *tcp, struct packet *p)
{
	__u8 reserved_bits = ((__u8 *)tcp)[FLAGS_WORD_OFFSET];
	__u16 rewritten = restore_real_port(tcp, &tcp->check);
	read_ports(tcp, INCOMING, &p->tuple);
	__u16 wire_local_port = p->tuple.local_port;
	__u16 wire_remote_port = p->tuple.remote_port;
	struct segment s = read_segment(tcp, p->length);

	if (!(reserved_bits & SENDER_STALLED) && pass_mid_burst(tcp, p, &s))
		return PASS;
	if (is_incoming_probe(p, &s))
		return PROBE;

	// Plain data that comes by the current way and acknowledges nothing new only sets a flag.
	// The egress program reads the clock when it sends the ACK.
	struct flow *flow = translate_ports(tcp, &s, &p->tuple);
	__u32 port = flow && flow->role == ROLE_SERVER ? wire_remote_port : wire_local_port;
	if (flow && s.length && !(s.flags & (SYN | FIN | RST)) &&
	    !(reserved_bits & SENDER_STALLED) && rewritten == flow->rewritten_port_in &&
	    s.ack == flow->acked &&
	    port == flow->way.port && p->label == flow->way.label_in) {
		flow->data_since_send = 1;
		return PASS;
	}

	// A stray SYN must not replace an open flow that has a way set, or the connection would lose its way.
	__u64 now = bpf_ktime_get_ns();
	if (is_new_syn(flow, &s) && (!flow || flow->closing & ~RESET_RECEIVED || !flow->way_set_serial)) {
		flow = open_flow(&p->tuple, flow, ROLE_SERVER, s.seq, now);
		if (flow && tcp->urg_ptr && !(s.flags & URG))
			accept_real_port(&p->tuple, flow, bpf_ntohs(tcp->urg_ptr));
	}
	if (!flow)
		return PASS;

	port = flow->role == ROLE_SERVER ? wire_remote_port : wire_local_port;
	if (s.flags & RST && !rewritten && is_refusal(tcp, &s, port, flow, now))
		return DROP;

	// The client has given up its placement, or lost its programs, and so would refuse a SYN-ACK by the base port.
	if (s.flags & SYN && flow->real_port && port == flow->real_port)
		take_plain_way(flow, port, now);

	classify_retransmissions(flow, &s, is_dsack(tcp, end, s.ack));
	int answers_keepalive = flow->keepalive_pending;
	int acks_more = track_received(flow, &s, now);
	note_answer(flow, acks_more || answers_keepalive, rewritten);

	// Note the way that the segment came by, and follow the other end if that is not the current way.
	flow->label_received = p->label;
	flow->rewritten_port_in = rewritten;
	flow->peer_stalled |= rewritten && reserved_bits & SENDER_STALLED;
	if (port == flow->way.port && p->label == flow->way.label_in) {
		flow->way_alive_at = now;
		flow->moved_from = 0;
		return PASS;
	}
	const struct way_set *set = way_set_of(&p->tuple, flow, now);
	if (set)
		follow_peer(flow, set, &s, port, p->label, acks_more, now);
	else if (flow->way_index == PLAIN_WAY && port == flow->base_port)
		take_plain_way(flow, port, now); // A placed client has its programs again.
	return PASS;
}

// Has the kernel redo a direct update of TCP's checksum, which was old before. An offloaded port delivers a partial
// checksum, which does not cover the ports and must stay as it is. Only the kernel knows which kind an skb has.
// Pointers into the packet are invalid afterwards.
static __always_inline void redo_checksum(struct __sk_buff *skb, struct tcphdr *tcp, const struct packet *p,
					  __sum16 old)
{
	__sum16 updated = tcp->check;
	if (updated == old)
		return;

	// A checksum moves against the data that it covers, so the two values swap places.
	tcp->check = old;
	bpf_l4_csum_replace(skb, transport_offset(p) + offsetof(struct tcphdr, check), updated, old, sizeof(old));
}

// Handles an incoming frame. One that was meant for the programs alone is dropped. skb is NULL under XDP.
static __always_inline enum outcome receive(struct __sk_buff *skb, void *data, void *end)
{
	struct packet p = {};
	strip_feedback(data, end);
	void *transport = read_frame(data, end, INCOMING, &p);
	if (!transport)
		return PASS;

	if (p.proto == IPPROTO_TCP && transport + sizeof(struct tcphdr) <= end) {
		struct tcphdr *tcp = transport;
		__sum16 checksum = tcp->check;
		enum outcome outcome = receive_segment(end, tcp, &p);
		if (skb && outcome != DROP)
			redo_checksum(skb, tcp, &p, checksum);
		return outcome;
	}
	if (p.proto == (p.ipv6 ? IPPROTO_ICMP6 : IPPROTO_ICMP)) {
		translate_icmp_error(transport, end, p.ipv6);
		return PASS;
	}
	return receive_answer(transport, end, &p) ? DROP : PASS;
}
