// SPDX-License-Identifier: MIT OR GPL-2.0
// Parses the headers of a frame. Packets with IP options or IPv6 extension headers are left alone.

#pragma once

#include <stddef.h>
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/tcp.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "records.h"

#define FLOW_LABEL_MASK 0xfffff
#define FRAGMENT_OFFSET_MASK 0x1fff
#define TCP_FLAGS_OFFSET 13
// The 16-bit word of the TCP header that has the reserved bits in its first byte, and the flags in its second.
#define FLAGS_WORD_OFFSET 12
// Where an IPv4 address begins, in the IPv6 address that it is mapped into.
#define MAPPED_IPV4_OFFSET 12
// The TCP port that marks the localiser's probes, as in package protocol.
#define PROBE_PORT 7402

// TCP's flags.
enum { FIN = 1, SYN = 2, RST = 4, ACK = 16, URG = 32, ECE = 64 };

enum direction { OUTGOING, INCOMING };

// What the programs need from an IP header, and the ports.
struct packet {
	struct tuple tuple;
	// The IPv6 flow label.
	__u32 label;
	// The length of the IP payload, or 0 if it is too long for the IP header to say.
	__u32 length;
	__u8 proto;
	__u8 ipv6;
};

// What the programs need from a TCP header.
struct segment {
	__u32 seq;
	__u32 ack;
	// The sequence numbers that the segment takes: its payload, plus 1 each for SYN and FIN.
	__u32 length;
	__u8 flags;
};

// Returns whether sequence number a comes before b, allowing for wrap-around.
static __always_inline int before(__u32 a, __u32 b)
{
	return (__s32)(a - b) < 0;
}

// Writes an IPv4-mapped IPv6 address (::ffff:a.b.c.d) into 16 bytes that are zero.
static __always_inline void map_ipv4(__u8 *to, const __be32 *addr)
{
	to[11] = 0xff;
	to[10] = 0xff;
	*(__be32 *)(to + MAPPED_IPV4_OFFSET) = *addr;
}

// Reads an IP header into p, and returns the transport header. It returns NULL if the packet is to be left alone,
// as it is when the other end is outside the fabric's 10.0.0.0/8 and fd10::/16.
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
		p->label = bpf_ntohl(*(__be32 *)ip) & FLOW_LABEL_MASK;
		p->length = bpf_ntohs(ip->payload_len);
		p->proto = ip->nexthdr;
		return p->tuple.remote[0] == 0xfd && p->tuple.remote[1] == 0x10 ? ip + 1 : NULL;
	}

	struct iphdr *ip = header;
	if ((void *)(ip + 1) > end || ip->ihl != 5 || ip->frag_off & bpf_htons(FRAGMENT_OFFSET_MASK))
		return NULL;
	map_ipv4(src, &ip->saddr);
	map_ipv4(dst, &ip->daddr);
	p->length = ip->tot_len ? bpf_ntohs(ip->tot_len) - sizeof(*ip) : 0;
	p->proto = ip->protocol;
	return p->tuple.remote[MAPPED_IPV4_OFFSET] == 10 ? ip + 1 : NULL;
}

// Does what read_ip does, for an Ethernet frame.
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

// Returns where the transport header begins in the frame.
static __always_inline __u32 transport_offset(const struct packet *p)
{
	return ETH_HLEN + (p->ipv6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr));
}

static __always_inline void read_ports(const struct tcphdr *tcp, enum direction direction, struct tuple *tuple)
{
	tuple->local_port = bpf_ntohs(direction == OUTGOING ? tcp->source : tcp->dest);
	tuple->remote_port = bpf_ntohs(direction == OUTGOING ? tcp->dest : tcp->source);
}

// Reads a TCP header. The length is that of the header and its payload.
static __always_inline struct segment read_segment(const struct tcphdr *tcp, __u32 length)
{
	struct segment s = {
		.seq = bpf_ntohl(tcp->seq),
		.ack = bpf_ntohl(tcp->ack_seq),
		.flags = ((__u8 *)tcp)[TCP_FLAGS_OFFSET],
	};
	__u32 payload = length - 4 * tcp->doff;
	s.length = payload + !!(s.flags & SYN) + !!(s.flags & FIN);
	return s;
}

// Returns whether a segment is signed, by TCP MD5 (RFC 2385) or TCP-AO (RFC 5925). The signature covers the ports.
// It looks only where Linux puts these options, which is first.
static __always_inline int is_signed(const struct tcphdr *tcp, void *end)
{
	const __u32 md5_word = 0x01011312;
	const __u8 ao_kind = 29;
	const __be32 *option = (void *)(tcp + 1);
	if (tcp->doff <= 5 || (void *)(option + 1) > end)
		return 0;
	__u32 first_word = bpf_ntohl(option[0]);
	return first_word == md5_word || first_word >> 24 == ao_kind;
}

// Returns whether a segment has a D-SACK (RFC 2883), by which the other end says that it got some data twice.
// It looks only where Linux puts the SACK blocks: after any timestamps, and after two NOPs.
static __always_inline int is_dsack(const struct tcphdr *tcp, void *end, __u32 ack)
{
	// Each option's first word is NOP, NOP, its kind and its length.
	const __u32 timestamps_word = 0x0101080a;
	const __u32 sack_word = 0x01010500;
	const __u32 length_mask = 0xff;
	const __u32 block_size = 8;

	// The fixed header has 5 words. The timestamps take 3 more, and so does a SACK option with one block.
	const __be32 *option = (void *)(tcp + 1);
	if (tcp->doff < 8 || (void *)(option + 3) > end)
		return 0;
	if (option[0] == bpf_htonl(timestamps_word)) {
		option += 3;
		if (tcp->doff < 11 || (void *)(option + 3) > end)
			return 0;
	}

	__u32 first_word = bpf_ntohl(option[0]);
	__u32 left = bpf_ntohl(option[1]);
	__u32 right = bpf_ntohl(option[2]);
	if ((first_word & ~length_mask) != sack_word)
		return 0;

	// The first block is a duplicate if it lies below the cumulative ACK, or inside the second block.
	if (before(left, ack))
		return 1;
	if ((first_word & length_mask) < 2 * block_size || (void *)(option + 5) > end)
		return 0;
	return !before(left, bpf_ntohl(option[3])) && !before(bpf_ntohl(option[4]), right);
}
