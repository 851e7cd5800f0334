// SPDX-License-Identifier: MIT OR GPL-2.0
// Asks the ToR for congestion feedback over UDP, and receives its answer. docs/balancing.md has the formats.

#pragma once

#include <linux/pkt_cls.h>
#include <linux/udp.h>

#include "address.h"
#include "checksum.h"
#include "feedback.h"
#include "maps.h"
#include "parse.h"

#define QUERY_PORT 7404
// The skb mark of a copied packet that is to be turned into a query.
#define QUERY_MARK 0x766f6c75

// A query's frame, from the EtherType on.
struct query {
	// Aligns the IP header, and is not sent.
	__u8 padding[2];
	__be16 ether_type;
	struct iphdr ip;
	struct udphdr udp;
	__u8 version;
	// Whether the host also wants feedback on the frames that the ToR routes to it.
	__u8 subscribes;
	__be16 rack;
	// A device that has yet to finish the copied packet's TCP checksum writes it here. The ToR ignores it.
	__u8 ignored[8];
};

// Sends a query about the rack that an outgoing packet goes to. A program cannot create a packet. So this sends a
// marked copy, which passes the egress program again, and rewrite_as_query makes the query of it.
static __always_inline void send_query(struct __sk_buff *skb)
{
	__u32 mark = skb->mark;
	skb->mark = QUERY_MARK;
	if (!bpf_clone_redirect(skb, skb->ifindex, 0))
		COUNT(queries);
	skb->mark = mark;
}

// Turns the copy that send_query made into the query. Returns the tc action.
static __always_inline int rewrite_as_query(struct __sk_buff *skb, const struct packet *p)
{
	const __u32 ip_length = sizeof(struct query) - offsetof(struct query, ip);
	const struct balancing *settings = balancing_settings();
	if (!settings)
		return TC_ACT_SHOT;

	struct feedback_key key = feedback_key_of(p, settings->block_bits);
	struct query query = {
		.ether_type = bpf_htons(ETH_P_IP),
		.ip = {.version = 4, .ihl = 5, .tot_len = bpf_htons(ip_length), .ttl = 1, .protocol = IPPROTO_UDP},
		.udp = {
			.source = bpf_htons(QUERY_PORT),
			.dest = bpf_htons(QUERY_PORT),
			.len = bpf_htons(ip_length - sizeof(query.ip)),
		},
		.version = 1,
		.subscribes = 1,
		.rack = bpf_htons(key.rack),
	};
	query.ip.saddr = bpf_htonl(key.host);
	query.ip.daddr = bpf_htonl(gateway_of(key.host, settings->block_bits));
	query.ip.check = ~fold(bpf_csum_diff(NULL, 0, (void *)&query.ip, sizeof(query.ip), 0));

	// Cut the copy down to the query's length, and overwrite it.
	skb->mark = 0;
	const __u32 size = sizeof(query.ether_type) + ip_length;
	if ((p->ipv6 && bpf_skb_change_proto(skb, bpf_htons(ETH_P_IP), 0)) ||
	    bpf_skb_change_tail(skb, ETH_HLEN + ip_length, 0) ||
	    bpf_skb_store_bytes(skb, offsetof(struct ethhdr, h_proto), &query.ether_type, size, BPF_F_INVALIDATE_HASH))
		return TC_ACT_SHOT;
	return TC_ACT_OK;
}

// Returns whether an incoming packet is the ToR's answer to a query, and if so stores its feedback.
static __always_inline int receive_answer(const struct udphdr *udp, void *end, const struct packet *p)
{
	const __u8 *payload = (const void *)(udp + 1);
	if (p->proto != IPPROTO_UDP || p->ipv6 || (void *)(payload + ETH_ALEN) > end)
		return 0;
	if (udp->source != bpf_htons(QUERY_PORT) || udp->dest != udp->source)
		return 0;

	__u32 host = ipv4_of(p->tuple.local + MAPPED_IPV4_OFFSET, 0, 0);
	const struct balancing *settings = balancing_settings();
	if (!settings)
		return 0;
	__u32 sender = ipv4_of(p->tuple.remote + MAPPED_IPV4_OFFSET, 0, 0);
	if (sender != gateway_of(host, settings->block_bits))
		return 0;

	store_feedback(host, payload);
	return 1;
}
