// SPDX-License-Identifier: MIT OR GPL-2.0
// Finds a host's rack and gateway from its address, as docs/topologies.md lays addresses out. Each rack has a block
// of IPv4 addresses with block_bits host bits, and the first address in the block is the ToR's.

#pragma once

#include <linux/bpf.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

// The fabric's prefixes: 10.0.0.0/8 and fd10::/16.
#define FABRIC_IPV4 (10 << 24)
#define FABRIC_IPV6 0xfd10

// Returns a host's IPv4 address in host byte order, given its address in either family.
// A host has the same block, and the same offset within the block, in both.
static __always_inline __u32 ipv4_of(const __u8 *addr, int ipv6, __u32 block_bits)
{
	const __be32 *words = (const void *)addr;
	if (ipv6) {
		__u32 block = bpf_ntohl(words[0]) & 0xffff;
		return FABRIC_IPV4 | block << block_bits | bpf_ntohl(words[3]);
	}
	return bpf_ntohl(words[0]);
}

static __always_inline __u32 rack_of(__u32 ipv4, __u32 block_bits)
{
	return (ipv4 - FABRIC_IPV4) >> block_bits;
}

static __always_inline __u32 gateway_of(__u32 ipv4, __u32 block_bits)
{
	return ipv4 >> block_bits << block_bits | 1;
}
