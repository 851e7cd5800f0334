// SPDX-License-Identifier: MIT OR GPL-2.0
// Reads the headers of a frame. Packets with IP options or extension headers are left alone.

#pragma once

#include <stddef.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/tcp.h>
#include <bpf/bpf_endian.h>

#include "records.h"

#define LABEL_MASK 0xfffff
#define FRAGMENT_OFFSET 0x1fff
#define PROBE_PORT 7402 // as in package wire

enum { FIN = 1, SYN = 2, RST = 4, ACK = 16, URG = 32, ECE = 64 };

enum direction { OUTGOING, INCOMING };

struct packet {
	struct tuple tuple;
	__u32 label;
	__u32 length; // of what follows the IP header; 0 if it is too long for that to say
	__u8 proto;
	__u8 ipv6;
};

struct segment {
	__u32 seq;
	__u32 ack;
	__u32 length; // in sequence space
	__u8 flags;
};

static __always_inline int before(__u32 a, __u32 b)
{
	return (__s32)(a - b) < 0;
}

static __always_inline void map_ipv4(__u8 *to, const __be32 *addr)
{
	to[10] = to[11] = 0xff;
	*(__be32 *)(to + 12) = *addr;
}

// Returns what follows the IP header, or NULL unless the other end is in the fabric: 10/8 or fd10::/16.
static __always_inline void *read_ip(void *header, void *end, int ipv6, enum direction direction, struct packet *p)
{
	__u8 *src = direction == OUTGOING ? p->tuple.local : p->tuple.remote;
	__u8 *dst = direction == OUTGOING ? p->tuple.remote : p->tuple.local;
	p->ipv6 = ipv6;
	if (ipv6) {
		struct ipv6hdr *ip = header;
		if ((void *)(ip + 1) > end)
			return NULL;
		for (int i = 0; i < 4; i++) {
			((__be32 *)src)[i] = ip->saddr.in6_u.u6_addr32[i];
			((__be32 *)dst)[i] = ip->daddr.in6_u.u6_addr32[i];
		}
		p->label = bpf_ntohl(*(__be32 *)ip) & LABEL_MASK;
		p->length = bpf_ntohs(ip->payload_len);
		p->proto = ip->nexthdr;
		return p->tuple.remote[0] == 0xfd && p->tuple.remote[1] == 0x10 ? ip + 1 : NULL;
	}
	struct iphdr *ip = header;
	if ((void *)(ip + 1) > end || ip->ihl != 5 || ip->frag_off & bpf_htons(FRAGMENT_OFFSET))
		return NULL;
	map_ipv4(src, &ip->saddr);
	map_ipv4(dst, &ip->daddr);
	p->length = ip->tot_len ? bpf_ntohs(ip->tot_len) - sizeof(*ip) : 0;
	p->proto = ip->protocol;
	return p->tuple.remote[12] == 10 ? ip + 1 : NULL;
}

static __always_inline void *read_frame(void *data, void *end, enum direction direction, struct packet *p)
{
	struct ethhdr *ethernet = data;
	if ((void *)(ethernet + 1) > end)
		return NULL;
	if (ethernet->h_proto == bpf_htons(ETH_P_IP))
		return read_ip(ethernet + 1, end, 0, direction, p);
	if (ethernet->h_proto == bpf_htons(ETH_P_IPV6))
		return read_ip(ethernet + 1, end, 1, direction, p);
	return NULL;
}

static __always_inline void read_ports(const struct tcphdr *tcp, enum direction direction, struct tuple *tuple)
{
	tuple->local_port = bpf_ntohs(direction == OUTGOING ? tcp->source : tcp->dest);
	tuple->remote_port = bpf_ntohs(direction == OUTGOING ? tcp->dest : tcp->source);
}

static __always_inline struct segment read_segment(const struct tcphdr *tcp, __u32 length)
{
	struct segment s = {.seq = bpf_ntohl(tcp->seq), .ack = bpf_ntohl(tcp->ack_seq), .flags = ((__u8 *)tcp)[13]};
	s.length = length - 4 * tcp->doff + !!(s.flags & SYN) + !!(s.flags & FIN);
	return s;
}

// Tells a D-SACK (RFC 2883), by which the other end says that it got some data twice. It looks where
// Linux puts the blocks, after two NOPs and any timestamps.
static __always_inline int is_dsack(const struct tcphdr *tcp, void *end, __u32 ack)
{
	const __u32 timestamps = 0x0101080a, sack = 0x01010500, block = 8;
	const __be32 *option = (void *)(tcp + 1);
	if (tcp->doff < 8 || (void *)(option + 3) > end)
		return 0;
	if (option[0] == bpf_htonl(timestamps)) {
		option += 3;
		if (tcp->doff < 11 || (void *)(option + 3) > end)
			return 0;
	}
	__u32 head = bpf_ntohl(option[0]), left = bpf_ntohl(option[1]), right = bpf_ntohl(option[2]);
	if ((head & ~0xff) != sack)
		return 0;
	if (before(left, ack))
		return 1;
	if ((head & 0xff) < 2 * block || (void *)(option + 5) > end)
		return 0;
	return !before(left, bpf_ntohl(option[3])) && !before(bpf_ntohl(option[4]), right);
}

static __always_inline __u16 fold(__u32 sum)
{
	sum = (sum & 0xffff) + (sum >> 16);
	return sum + (sum >> 16);
}

// Sets a word and mends the checksum that covers it, so that the sum of the packet stays the same.
static __always_inline void replace_word(__be16 *word, __u16 value, __sum16 *checksum)
{
	*checksum = ~fold((__u16)~*checksum + (__u16)~*word + bpf_htons(value));
	*word = bpf_htons(value);
}
