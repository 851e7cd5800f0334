// SPDX-License-Identifier: MIT OR GPL-2.0
// Counts the localiser's probes. One is a bare IPv4 TCP reset to or from PROBE_PORT, whose sequence
// number is that of its order and then, in eight bits, its own. A host without hostd sends just
// such a reset in answer to a stray ACK, so it needs to know nothing.

#pragma once

#include "parse.h"

static __always_inline int sums_to_zero(const __u16 *words, int count, __u32 sum)
{
	for (int i = 0; i < count; i++)
		sum += words[i];
	return fold(sum) == 0xffff;
}

// A damaged probe must count as lost, and no stack will check it for us.
static __always_inline int is_intact(void *data, void *end)
{
	const int header_words = sizeof(struct iphdr) / 2, address_words = 4;
	const __u16 *ip = data + ETH_HLEN;
	if ((void *)(ip + 2 * header_words) > end)
		return 0;
	__u32 pseudo = bpf_htons(IPPROTO_TCP + sizeof(struct tcphdr));
	return sums_to_zero(ip, header_words, 0) && sums_to_zero(ip + header_words - address_words, address_words + header_words, pseudo);
}

// Returns whether the packet is a probe.
static __always_inline int count_probe(void *data, void *end, const struct packet *p, const struct segment *s)
{
	if (s->flags != RST || p->ipv6 || (p->tuple.local_port != PROBE_PORT && p->tuple.remote_port != PROBE_PORT))
		return 0;
	if (!is_intact(data, end))
		return 1;
	__u32 order = s->seq >> 8, reach = (s->seq & 0xff) + 1;
	struct arrivals first = {};
	bpf_map_update_elem(&volur_probes, &order, &first, BPF_NOEXIST);
	struct arrivals *arrivals = bpf_map_lookup_elem(&volur_probes, &order);
	if (arrivals) {
		// The count goes first, so that hostd never sees a gap that is not there.
		__sync_fetch_and_add(&arrivals->count, 1);
		if (arrivals->reach < reach)
			arrivals->reach = reach;
	}
	return 1;
}
