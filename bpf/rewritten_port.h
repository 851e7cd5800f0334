// SPDX-License-Identifier: MIT OR GPL-2.0
// A balanced connection goes with a stand-in for its client's port, and carries the real one in the
// urgent pointer, which no switch hashes. So the other end needs no table to undo that, and each
// direction picks its own path. TCP's reserved bits say what was done.

#pragma once

#include "parse.h"

enum mark { SOURCE_STANDS_IN = 2, DEST_STANDS_IN = 4, STALLED = 8, MARKS = 14 };

#define MARKS_OFFSET 12

// Puts the real port in the urgent pointer of the TCP header at an offset. Its stand-in is the caller's to write.
static __always_inline void carry_port(struct __sk_buff *skb, __u32 tcp, __be16 flags_word, __u16 port, __u8 marks)
{
	__be16 carried = bpf_htons(port), marked = flags_word | bpf_htons(marks << 8);
	bpf_l4_csum_replace(skb, tcp + offsetof(struct tcphdr, check), (__u32)flags_word << 16, (__u32)marked << 16 | carried, sizeof(__u32));
	bpf_skb_store_bytes(skb, tcp + MARKS_OFFSET, &marked, sizeof(marked), 0);
	bpf_skb_store_bytes(skb, tcp + offsetof(struct tcphdr, urg_ptr), &carried, sizeof(carried), 0);
}

// Gives a header its real port back, and mends a checksum that covers it. Returns the stand-in, or 0 if it has none.
static __always_inline __u16 restore_port(struct tcphdr *tcp, __sum16 *checksum)
{
	__be16 *flags_word = (void *)tcp + MARKS_OFFSET;
	__u16 flags = bpf_ntohs(*flags_word);
	if (!(flags >> 8 & (SOURCE_STANDS_IN | DEST_STANDS_IN)) || flags & URG || !tcp->urg_ptr)
		return 0;
	// Both ports are written, as the verifier would refuse a pointer to either.
	__u16 source = bpf_ntohs(tcp->source), dest = bpf_ntohs(tcp->dest), real = bpf_ntohs(tcp->urg_ptr);
	int in_source = flags >> 8 & SOURCE_STANDS_IN;
	replace_word(&tcp->source, in_source ? real : source, checksum);
	replace_word(&tcp->dest, in_source ? dest : real, checksum);
	replace_word(&tcp->urg_ptr, 0, checksum);
	replace_word(flags_word, flags & ~(MARKS << 8), checksum);
	return in_source ? source : dest;
}
