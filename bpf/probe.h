// SPDX-License-Identifier: MIT OR GPL-2.0
// Counts the localiser's probes.
//
// A probe is a bare IPv4 TCP reset to or from PROBE_PORT. Its sequence number has the ID of its batch (a
// ProbeOrder of the service) in the high 24 bits, and its own number within the batch in the low 8. Any host answers
// a stray ACK with just such a reset, so a host without hostd can send probes too.

#pragma once

#include "checksum.h"
#include "maps.h"
#include "parse.h"

// Returns whether some words hold a correct checksum. The sum starts from the given value.
static __always_inline int has_valid_checksum(const __u16 *words, int count, __u32 sum)
{
	for (int i = 0; i < count; i++)
		sum += words[i];
	return fold(sum) == 0xffff;
}

// Checks a probe's IP and TCP checksums. A damaged probe must count as lost, and the stack has not checked it yet.
static __always_inline int is_intact(void *data, void *end)
{
	// The IP header and the TCP header have the same length.
	const int header_words = sizeof(struct iphdr) / 2;
	const int address_words = 4;
	const __u16 *ip = data + ETH_HLEN;
	if ((void *)(ip + 2 * header_words) > end)
		return 0;

	// The addresses end the IP header, so they and the TCP header are summed in one pass.
	const __u16 *addresses = ip + header_words - address_words;
	__u32 rest_of_pseudo_header = bpf_htons(IPPROTO_TCP + sizeof(struct tcphdr));
	return has_valid_checksum(ip, header_words, 0) &&
	       has_valid_checksum(addresses, address_words + header_words, rest_of_pseudo_header);
}

// Returns whether an incoming packet is a probe, and counts it if it is intact.
static __always_inline int count_probe(void *data, void *end, const struct packet *p, const struct segment *s)
{
	if (s->flags != RST || p->ipv6 || (p->tuple.local_port != PROBE_PORT && p->tuple.remote_port != PROBE_PORT))
		return 0;
	if (!is_intact(data, end))
		return 1;

	__u32 batch = s->seq >> 8;
	__u32 sent_so_far = (s->seq & 0xff) + 1;
	struct arrivals none = {};
	bpf_map_update_elem(&volur_probes, &batch, &none, BPF_NOEXIST);
	struct arrivals *arrivals = bpf_map_lookup_elem(&volur_probes, &batch);
	if (arrivals) {
		// The count is raised first, so that hostd never reads a loss that did not happen.
		__sync_fetch_and_add(&arrivals->count, 1);
		if (arrivals->min_sent < sent_so_far)
			arrivals->min_sent = sent_so_far;
	}
	return 1;
}
