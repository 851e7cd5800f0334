// SPDX-License-Identifier: MIT OR GPL-2.0
// How a balanced packet carries the client's real port.
//
// The packet has a rewritten port in place of the client's, and the real port in TCP's urgent pointer, which no
// switch hashes. So the other end needs no state to restore the port, and each direction picks its own path.

#pragma once

#include "checksum.h"
#include "parse.h"

// What a balanced packet says in TCP's reserved bits.
enum reserved_bit {
	SOURCE_REWRITTEN = 2,
	DEST_REWRITTEN = 4,
	SENDER_STALLED = 8,
	ALL_RESERVED_BITS = SOURCE_REWRITTEN | DEST_REWRITTEN | SENDER_STALLED,
};

// Puts the real port in the urgent pointer, and sets reserved bits. The caller writes the rewritten port.
// flags_word is the word at FLAGS_WORD_OFFSET as the socket sent it.
static __always_inline void carry_real_port(struct __sk_buff *skb, __u32 tcp_offset, __be16 flags_word, __u16 port,
					    __u8 reserved_bits)
{
	__be16 urgent = bpf_htons(port);
	__be16 new_flags_word = flags_word | bpf_htons(reserved_bits << 8);

	// One update of the checksum covers both words. The urgent pointer was 0.
	__u32 old_words = (__u32)flags_word << 16;
	__u32 new_words = (__u32)new_flags_word << 16 | urgent;
	bpf_l4_csum_replace(skb, tcp_offset + offsetof(struct tcphdr, check), old_words, new_words, sizeof(__u32));

	bpf_skb_store_bytes(skb, tcp_offset + FLAGS_WORD_OFFSET, &new_flags_word, sizeof(new_flags_word), 0);
	bpf_skb_store_bytes(skb, tcp_offset + offsetof(struct tcphdr, urg_ptr), &urgent, sizeof(urgent), 0);
}

// Puts the real port back in a TCP header, and updates a checksum that covers the header.
// Returns the rewritten port, or 0 if the packet is not balanced.
static __always_inline __u16 restore_real_port(struct tcphdr *tcp, __sum16 *checksum)
{
	__be16 *flags_word = (void *)tcp + FLAGS_WORD_OFFSET;
	__u16 flags = bpf_ntohs(*flags_word);
	if (!(flags >> 8 & (SOURCE_REWRITTEN | DEST_REWRITTEN)) || flags & URG || !tcp->urg_ptr)
		return 0;

	__u16 source = bpf_ntohs(tcp->source);
	__u16 dest = bpf_ntohs(tcp->dest);
	__u16 real = bpf_ntohs(tcp->urg_ptr);
	int is_source = flags >> 8 & SOURCE_REWRITTEN;

	// Both ports are written, because the verifier refuses a pointer that may point at either.
	replace_word(&tcp->source, is_source ? real : source, checksum);
	replace_word(&tcp->dest, is_source ? dest : real, checksum);
	replace_word(&tcp->urg_ptr, 0, checksum);
	replace_word(flags_word, flags & ~(ALL_RESERVED_BITS << 8), checksum);
	return is_source ? source : dest;
}
