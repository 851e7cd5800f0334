// SPDX-License-Identifier: MIT OR GPL-2.0
// Takes in what the ToR says of congestion, and asks it. docs/balancing.md has the formats.

#pragma once

#include <linux/pkt_cls.h>
#include <linux/udp.h>

#include "parse.h"

#define HINT_MARK 0x7a
#define QUERY_PORT 7404
// A copy of a packet that has this mark is to become a query.
#define QUERY_MARK 0x766f6c75
#define FIRST_IPV4 (10 << 24)

static __always_inline const struct balancing *balancing(void)
{
	__u32 zero = 0;
	return bpf_map_lookup_elem(&volur_balancing, &zero);
}

// Both follow the address plan, in which a host has the same block and offset in either family.
static __always_inline __u32 ipv4_of(const __u8 *addr, int ipv6, __u32 block_bits)
{
	const __be32 *words = (const void *)addr;
	return ipv6 ? FIRST_IPV4 | (bpf_ntohl(words[0]) & 0xffff) << block_bits | bpf_ntohl(words[3]) : bpf_ntohl(words[0]);
}

static __always_inline __u32 rack_of(__u32 ipv4, __u32 block_bits)
{
	return (ipv4 - FIRST_IPV4) >> block_bits;
}

static __always_inline __u32 gateway_of(__u32 ipv4, __u32 block_bits)
{
	return ipv4 >> block_bits << block_bits | 1;
}

static __always_inline struct heading heading_of(const struct packet *p, __u32 block_bits)
{
	__u32 start = p->ipv6 ? 0 : 12;
	return (struct heading){ipv4_of(p->tuple.local + start, p->ipv6, block_bits), rack_of(ipv4_of(p->tuple.remote + start, p->ipv6, block_bits), block_bits)};
}

// Returns NULL if the table is full.
static __always_inline struct hint *hint_at(const struct heading *heading)
{
	struct hint none = {}, *hint = bpf_map_lookup_elem(&volur_hints, heading);
	if (hint)
		return hint;
	bpf_map_update_elem(&volur_hints, heading, &none, BPF_NOEXIST);
	return bpf_map_lookup_elem(&volur_hints, heading);
}

static __always_inline void note_hint(__u32 host, const __u8 *bytes)
{
	__u32 word = bytes[1] << 16 | bytes[2] << 8 | bytes[3];
	struct heading heading = {host, word >> 12};
	struct hint *hint = hint_at(&heading);
	if (!hint)
		return;
	hint->best = word >> 6 & (PATHS - 1);
	hint->other = word & (PATHS - 1);
	hint->ties = (__u64)(bytes[4] << 8 | bytes[5]) << (word >> 6 & (PATHS - 16));
	hint->heard = bpf_ktime_get_ns();
}

// Reads a hint from the source address of a frame, and puts the ToR's own there.
static __always_inline void strip_hint(void *data, void *end)
{
	struct ethhdr *ethernet = data;
	struct iphdr *ip = (void *)(ethernet + 1);
	struct ipv6hdr *ip6 = (void *)ip;
	const struct balancing *settings;
	if ((void *)(ip + 1) > end || ethernet->h_source[0] != HINT_MARK || !(settings = balancing()) || !settings->block_bits)
		return;
	__u32 bits = settings->block_bits, host = bpf_ntohl(ip->daddr), from = bpf_ntohl(ip->saddr);
	if (ethernet->h_proto == bpf_htons(ETH_P_IPV6) && (void *)(ip6 + 1) <= end && ip6->daddr.in6_u.u6_addr16[0] == bpf_htons(0xfd10) && ip6->saddr.in6_u.u6_addr8[0] != 0xfe) {
		host = ipv4_of((void *)&ip6->daddr, 1, bits);
		from = ipv4_of((void *)&ip6->saddr, 1, bits);
	} else if (ethernet->h_proto != bpf_htons(ETH_P_IP) || host >> 24 != FIRST_IPV4 >> 24) {
		return;
	}
	if (rack_of(host, bits) == rack_of(from, bits))
		return; // it is a neighbour's real address
	note_hint(host, ethernet->h_source);
	*(__be16 *)ethernet->h_source = bpf_htons(0x0200);
	*(__be16 *)(ethernet->h_source + 2) = bpf_htons(gateway_of(host, bits) >> 16);
	*(__be16 *)(ethernet->h_source + 4) = bpf_htons(gateway_of(host, bits));
}

// Returns whether a packet is the ToR's answer to a query of ours.
static __always_inline int take_answer(const struct udphdr *udp, void *end, const struct packet *p)
{
	const __u8 *payload = (const void *)(udp + 1);
	const struct balancing *settings;
	if (p->proto != IPPROTO_UDP || p->ipv6 || (void *)(payload + ETH_ALEN) > end || udp->source != bpf_htons(QUERY_PORT) || udp->dest != udp->source)
		return 0;
	__u32 host = ipv4_of(p->tuple.local + 12, 0, 0);
	if (!(settings = balancing()) || ipv4_of(p->tuple.remote + 12, 0, 0) != gateway_of(host, settings->block_bits))
		return 0;
	note_hint(host, payload);
	return 1;
}

// A program cannot make a packet, but it can send a copy of one, which then passes the program itself.
static __always_inline void send_query(struct __sk_buff *skb)
{
	__u32 mark = skb->mark;
	skb->mark = QUERY_MARK;
	if (!bpf_clone_redirect(skb, skb->ifindex, 0))
		COUNT(queries);
	skb->mark = mark;
}

struct query {
	__u8 padding[2];
	__be16 ether_type;
	struct iphdr ip;
	struct udphdr udp;
	__u8 version, subscribes;
	__be16 rack;
	__u8 ignored[8]; // a device that is still to finish TCP's checksum writes it here
};

// Turns such a copy into the query, and returns tc's verdict.
static __always_inline int become_query(struct __sk_buff *skb, const struct packet *p)
{
	const __u32 size = sizeof(struct query) - offsetof(struct query, ip);
	const struct balancing *settings = balancing();
	if (!settings)
		return TC_ACT_SHOT;
	struct heading heading = heading_of(p, settings->block_bits);
	struct query q = {
		.ether_type = bpf_htons(ETH_P_IP),
		.ip = {.version = 4, .ihl = 5, .tot_len = bpf_htons(size), .ttl = 1, .protocol = IPPROTO_UDP},
		.udp = {.source = bpf_htons(QUERY_PORT), .dest = bpf_htons(QUERY_PORT), .len = bpf_htons(size - sizeof(q.ip))},
		.version = 1,
		.subscribes = 1,
		.rack = bpf_htons(heading.rack),
	};
	q.ip.saddr = bpf_htonl(heading.host);
	q.ip.daddr = bpf_htonl(gateway_of(heading.host, settings->block_bits));
	q.ip.check = ~fold(bpf_csum_diff(NULL, 0, (void *)&q.ip, sizeof(q.ip), 0));
	skb->mark = 0;
	if ((p->ipv6 && bpf_skb_change_proto(skb, bpf_htons(ETH_P_IP), 0)) || bpf_skb_change_tail(skb, ETH_HLEN + size, 0) ||
	    bpf_skb_store_bytes(skb, offsetof(struct ethhdr, h_proto), &q.ether_type, sizeof(q.ether_type) + size, BPF_F_INVALIDATE_HASH))
		return TC_ACT_SHOT;
	return TC_ACT_OK;
}
