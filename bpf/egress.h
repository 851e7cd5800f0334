// SPDX-License-Identifier: MIT OR GPL-2.0
// Handles an outgoing packet: counts it, chooses its way, and rewrites its port or flow label to match.

#pragma once

#include <linux/pkt_cls.h>

#include "base_port.h"
#include "flow.h"
#include "flowlet.h"
#include "maps.h"
#include "parse.h"
#include "placed.h"
#include "plain_way.h"
#include "policy.h"
#include "probe.h"
#include "query.h"
#include "rewritten_port.h"
#include "stall.h"
#include "way.h"

// Writes a way's port and flow label into a packet. first_ip_word is the word that has the IPv6 flow label.
//
// It uses BPF helpers and not direct writes. They leave alone a checksum that the device has yet to finish, and
// they save unsharing a packet that needs no change.
static __always_inline void write_way(struct __sk_buff *skb, const struct packet *p, __u8 role, const struct way *way,
				      __be32 first_ip_word)
{
	__u32 tcp_offset = transport_offset(p);
	__be16 old_port = bpf_htons(client_port(&p->tuple, role));
	__be16 port = bpf_htons(way->port);
	if (port != old_port) {
		bpf_l4_csum_replace(skb, tcp_offset + offsetof(struct tcphdr, check), old_port, port, sizeof(port));
		__u32 port_offset = tcp_offset + (role == ROLE_SERVER ? offsetof(struct tcphdr, dest) : 0);
		bpf_skb_store_bytes(skb, port_offset, &port, sizeof(port), BPF_F_INVALIDATE_HASH);
	}

	if (way->label_out != p->label) {
		first_ip_word = (first_ip_word & ~bpf_htonl(FLOW_LABEL_MASK)) | bpf_htonl(way->label_out);
		bpf_skb_store_bytes(skb, ETH_HLEN, &first_ip_word, sizeof(first_ip_word), 0);
	}
}

// Begins to track a connection that this host opens. Returns NULL if the map is full or no base port is free.
static __always_inline struct flow *open_as_client(const struct tuple *tuple, struct flow *earlier, __u32 isn,
						   int may_be_placed, __u64 now)
{
	struct flow *flow = open_flow(tuple, earlier, ROLE_CLIENT, isn, now);
	if (!flow)
		return NULL;
	flow->base_port = base_port_for(tuple, may_be_placed);
	flow->way.port = flow->base_port;
	if (flow->base_port)
		return flow;
	bpf_map_delete_elem(&volur_flows, tuple);
	return NULL;
}

// Returns whether the programs have handled an outgoing packet before, and notes that they have now.
//
// While hostd moves the programs from clsact to tcx, both run. And a host that is another host's gateway forwards
// packets that their sender has already counted and rewritten, in maps that the two hosts may share.
static __always_inline int is_handled(struct __sk_buff *skb)
{
	const __u32 handled = 0x766f6c45;
	if (skb->cb[4] == handled || skb->ingress_ifindex == skb->ifindex)
		return 1;
	skb->cb[4] = handled;
	return 0;
}

// Returns the tc action for a segment of a connection that is not tracked, and so goes by plain ECMP.
//
// If another connection has the tuple as an alias, the other end would take a SYN or a reset to be that connection's.
static __always_inline int send_untracked(const struct tuple *tuple, const struct segment *s)
{
	int would_confuse = (s->flags & SYN || s->flags == RST) && bpf_map_lookup_elem(&volur_aliases, tuple);
	return would_confuse ? TC_ACT_SHOT : TC_ACT_UNSPEC;
}

// Handles an outgoing packet, and returns the tc action. TC_ACT_UNSPEC lets the programs after ours run, under tcx
// and clsact alike. If choose is NULL, the compiler leaves out all the code for flowlets.
static __always_inline int send(struct __sk_buff *skb, policy choose)
{
	void *data = (void *)(long)skb->data;
	void *end = (void *)(long)skb->data_end;
	struct packet p = {};
	struct tcphdr *tcp = read_frame(data, end, OUTGOING, &p);
	if (!tcp || p.proto != IPPROTO_TCP || (void *)(tcp + 1) > end)
		return TC_ACT_UNSPEC;
	if (choose && skb->mark == QUERY_MARK)
		return rewrite_as_query(skb, &p);
	if (is_handled(skb))
		return TC_ACT_UNSPEC;

	// Read all that is needed from the packet now, because sending a query makes pointers into it invalid.
	read_ports(tcp, OUTGOING, &p.tuple);
	struct segment s = read_segment(tcp, p.length ?: skb->len - transport_offset(&p));
	__be32 first_ip_word = *(__be32 *)(data + ETH_HLEN);
	__be16 flags_word = *(__be16 *)((void *)tcp + FLAGS_WORD_OFFSET);

	// A probe's header was chosen for its path, and its padding is no connection's data.
	if (is_outgoing_probe(&p, &s))
		return TC_ACT_UNSPEC;

	// Find the flow, or begin to track it.
	__u64 now = bpf_ktime_get_ns();
	struct flow *flow = bpf_map_lookup_elem(&volur_flows, &p.tuple);
	if (is_new_syn(flow, &s))
		flow = open_as_client(&p.tuple, flow, s.seq, !is_signed(tcp, end), now);
	else if (!flow && s.length)
		flow = open_flow(&p.tuple, NULL, ROLE_UNKNOWN, 0, now);
	else if (flow && accepts_new_syn(flow, &s))
		flow = open_flow(&p.tuple, flow, ROLE_SERVER, s.ack - 1, now);
	else if (flow && should_give_up_placement(&p.tuple, flow, &s))
		flow = give_up_placement(&p.tuple, flow, now);
	if (!flow)
		return send_untracked(&p.tuple, &s);

	// The ingress program leaves this to us, to save reading the clock for each data packet.
	if (flow->data_since_send) {
		flow->way_alive_at = now;
		flow->keepalive_pending = 0;
		flow->data_since_send = 0;
	}

	// A connection with a way set keeps to those ways. Any other is balanced, if there is a policy.
	const struct way_set *set = way_set_of(&p.tuple, flow, now);
	int stalled = (set || choose) && flow->leg.serial && is_stalled(skb, flow, &s, now) && is_rerouting_on();
	if (set && stalled)
		handle_stall(flow, set, now);
	__u16 rewritten = choose && !set ? rewritten_port_for(skb, &p, &s, flow, choose, stalled, now) : 0;
	flow->rewritten_port = rewritten;

	// Keep what is_stalled needs for the next packet.
	if (flow->sent_up_to == flow->acked)
		flow->waiting_since = now;
	flow->keepalive_pending |= !s.length && s.seq + 1 == flow->acked;
	flow->active = now;

	struct way way = {
		.port = flow->way.port,
		.port_in = flow->rewritten_port_in,
		.label_out = flow->way.label_out ?: p.label,
		.label_in = flow->way.label_in ?: flow->label_received,
	};
	// Urgent data needs the urgent pointer for itself, so it goes with the real port.
	if (rewritten && !(s.flags & URG)) {
		way = (struct way){.port = rewritten, .port_in = way.port_in ?: way.port, .label_in = way.label_in};
		carry_real_port(skb, transport_offset(&p), flags_word, flow->base_port,
				(flow->role == ROLE_SERVER ? DEST_REWRITTEN : SOURCE_REWRITTEN) |
					(stalled ? SENDER_STALLED : 0));
	} else if (s.flags == RST && way.port != client_port(&p.tuple, flow->role)) {
		mark_reset(skb, transport_offset(&p), flags_word);
	} else if ((s.flags & (SYN | ACK)) == SYN && is_placed(&p.tuple, flow)) {
		announce_real_port(skb, transport_offset(&p), p.tuple.local_port);
	}

	count_sent(&p.tuple, flow, &s, &way, skb->gso_segs ?: 1);
	write_way(skb, &p, flow->role, &way, first_ip_word);
	return TC_ACT_UNSPEC;
}

// Begins the definition of a policy, whose body follows and has a struct choice *c.
// Each policy becomes an egress program of its own, and hostd loads the one that its config names.
#define POLICY(name)                                                  \
	static __always_inline __u32 choose_##name(struct choice *c); \
	SEC("tc") int volur_by_##name(struct __sk_buff *skb)          \
	{                                                             \
		return send(skb, choose_##name);                      \
	}                                                             \
	static __always_inline __u32 choose_##name(struct choice *c)
