// SPDX-License-Identifier: MIT OR GPL-2.0
// Stores the congestion feedback that a ToR puts in the source MAC address of frames to its hosts.
// docs/balancing.md has the format.

#pragma once

#include "address.h"
#include "maps.h"
#include "parse.h"

// The first byte of a source MAC address that holds feedback.
#define FEEDBACK_MARK 0x7a
// A ToR's real MAC address is these two bytes and then its IPv4 address.
#define TOR_MAC_PREFIX 0x0200
// The first byte of an IPv6 link-local address.
#define LINK_LOCAL_BYTE 0xfe

// Returns the key of the feedback about the rack that an outgoing packet goes to.
static __always_inline struct feedback_key feedback_key_of(const struct packet *p, __u32 block_bits)
{
	__u32 start = p->ipv6 ? 0 : MAPPED_IPV4_OFFSET;
	return (struct feedback_key){
		.host = ipv4_of(p->tuple.local + start, p->ipv6, block_bits),
		.rack = rack_of(ipv4_of(p->tuple.remote + start, p->ipv6, block_bits), block_bits),
	};
}

// Returns the feedback for a key, and adds an empty entry if there is none. Returns NULL if the map is full.
static __always_inline struct congestion_feedback *feedback_entry(const struct feedback_key *key)
{
	struct congestion_feedback empty = {};
	struct congestion_feedback *feedback = bpf_map_lookup_elem(&volur_feedback, key);
	if (feedback)
		return feedback;
	bpf_map_update_elem(&volur_feedback, key, &empty, BPF_NOEXIST);
	return bpf_map_lookup_elem(&volur_feedback, key);
}

// Decodes the six bytes of feedback that a host has received, and stores them.
static __always_inline void store_feedback(__u32 host, const __u8 *bytes)
{
	// After the mark come the rack in 12 bits, the best path in 6, and the best by another uplink in 6.
	__u32 fields = bytes[1] << 16 | bytes[2] << 8 | bytes[3];
	struct feedback_key key = {.host = host, .rack = fields >> 12};
	struct congestion_feedback *feedback = feedback_entry(&key);
	if (!feedback)
		return;
	feedback->best = fields >> 6 & (PATHS - 1);
	feedback->other = fields & (PATHS - 1);

	// The last two bytes have a bit for each path, in the aligned group of 16 paths that has the best.
	__u64 ties_in_group = bytes[4] << 8 | bytes[5];
	__u32 group_start = fields >> 6 & (PATHS - 16);
	feedback->ties = ties_in_group << group_start;
	feedback->received_at = bpf_ktime_get_ns();
}

// Stores any feedback in the source MAC address of an incoming frame, and puts the ToR's real address back.
static __always_inline void strip_feedback(void *data, void *end)
{
	struct ethhdr *ethernet = data;
	struct iphdr *ip = (void *)(ethernet + 1);
	struct ipv6hdr *ip6 = (void *)ip;
	if ((void *)(ip + 1) > end || ethernet->h_source[0] != FEEDBACK_MARK)
		return;
	const struct balancing *settings = balancing_settings();
	if (!settings || !settings->block_bits)
		return;

	__u32 block_bits = settings->block_bits;
	__u32 host = bpf_ntohl(ip->daddr);
	__u32 sender = bpf_ntohl(ip->saddr);
	if (ethernet->h_proto == bpf_htons(ETH_P_IPV6) && (void *)(ip6 + 1) <= end &&
	    ip6->daddr.in6_u.u6_addr16[0] == bpf_htons(FABRIC_IPV6) &&
	    ip6->saddr.in6_u.u6_addr8[0] != LINK_LOCAL_BYTE) {
		host = ipv4_of((void *)&ip6->daddr, 1, block_bits);
		sender = ipv4_of((void *)&ip6->saddr, 1, block_bits);
	} else if (ethernet->h_proto != bpf_htons(ETH_P_IP) || host >> 24 != FABRIC_IPV4 >> 24) {
		return;
	}

	// A frame from the same rack is bridged, so its source is a neighbour's real MAC address.
	if (rack_of(host, block_bits) == rack_of(sender, block_bits))
		return;

	store_feedback(host, ethernet->h_source);
	*(__be16 *)ethernet->h_source = bpf_htons(TOR_MAC_PREFIX);
	*(__be16 *)(ethernet->h_source + 2) = bpf_htons(gateway_of(host, block_bits) >> 16);
	*(__be16 *)(ethernet->h_source + 4) = bpf_htons(gateway_of(host, block_bits));
}
