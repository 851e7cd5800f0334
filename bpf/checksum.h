// SPDX-License-Identifier: MIT OR GPL-2.0
// The Internet checksum (RFC 1071), and its incremental update (RFC 1624).

#pragma once

#include <linux/bpf.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

// Folds the carries of a ones' complement sum into 16 bits.
static __always_inline __u16 fold(__u32 sum)
{
	sum = (sum & 0xffff) + (sum >> 16);
	return sum + (sum >> 16);
}

// Sets a 16-bit word of a packet, and updates the checksum that covers it. The value is in host byte order.
static __always_inline void replace_word(__be16 *word, __u16 value, __sum16 *checksum)
{
	*checksum = ~fold((__u16)~*checksum + (__u16)~*word + bpf_htons(value));
	*word = bpf_htons(value);
}
