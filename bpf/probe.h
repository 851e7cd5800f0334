// SPDX-License-Identifier: MIT OR GPL-2.0
// Recognises and counts the localiser's probes.
//
// A probe is a TCP reset to or from PROBE_PORT, with no options and a payload of any number of zeros. Its sequence
// number has the ID of its batch (a ProbeOrder of the service) in the high 24 bits, and its own number within the
// batch in the low 8. Over IPv6 its ACK number repeats the flow label, which no checksum covers.
//
// An echo is a stray ACK whose ACK number repeats its sequence number. Any host answers that with just such a reset.

#pragma once

#include "checksum.h"
#include "maps.h"
#include "parse.h"

// The largest MTU, as in package graph.
#define MAX_PADDING 9216
// Padding is read in steps of these sizes, or else byte by byte. Few steps keep the verifier quick.
// The long step is the most that bpf_csum_diff takes.
#define LONG_STEP 512
#define SHORT_STEP 16

#define ECN_CE 3

// Before Linux 5.18, XDP has no helper that tells a frame's size or reads beyond its first buffer. So only the padding
// in that buffer is checked, which on a jumbo frame is under a page.
#define UNKNOWN_SIZE 0xffffffff

static __always_inline int is_incoming_probe(const struct packet *p, const struct segment *s)
{
	return s->flags == RST && (p->tuple.local_port == PROBE_PORT || p->tuple.remote_port == PROBE_PORT);
}

static __always_inline int is_outgoing_probe(const struct packet *p, const struct segment *s)
{
	return p->tuple.remote_port == PROBE_PORT && (s->flags == RST || (s->flags == ACK && s->ack == s->seq));
}

// Returns whether some words hold a correct checksum. The sum starts from the given value.
static __always_inline int has_valid_checksum(const __u16 *words, int count, __u32 sum)
{
	for (int i = 0; i < count; i++)
		sum += words[i];
	return fold(sum) == 0xffff;
}

// Returns whether a step of padding has a bit set. A step that ends beyond the frame's first buffer cannot be read.
static __always_inline int has_bit_set(__u8 *from, const __u32 step, void *end)
{
	if ((void *)(from + step) > end)
		return 0;
	// A ones' complement sum is 0 only if all that it covers is.
	return step == 1 ? *from : bpf_csum_diff(NULL, 0, (__be32 *)from, step, 0) != 0;
}

// Returns whether padding is all zeros. Its length is from step to max_length. The last two steps may overlap.
static __always_inline int is_zero_in_steps(__u8 *padding, __u64 length, const __u32 step, const __u32 max_length,
					    void *end)
{
	// The verifier of older kernels knows the bounds of this offset only if they are checked on the offset itself.
	__u64 last = length - step;
	asm volatile("" : "+r"(last));
	if (last > max_length - step || has_bit_set(padding + last, step, end))
		return 0;

#pragma unroll
	for (__u32 offset = 0; offset < max_length - step; offset += step) {
		if (offset >= last)
			break;
		if (has_bit_set(padding + offset, step, end))
			return 0;
	}
	return 1;
}

static __always_inline int is_zero(__u8 *padding, __u64 length, void *end)
{
	if (length >= LONG_STEP)
		return is_zero_in_steps(padding, length, LONG_STEP, MAX_PADDING, end);
	if (length >= SHORT_STEP)
		return is_zero_in_steps(padding, length, SHORT_STEP, LONG_STEP, end);
	return !length || is_zero_in_steps(padding, length, 1, SHORT_STEP, end);
}

// Returns whether the TCP checksum is correct, given that the payload is zeros. The addresses end the IP header, so
// they and the TCP header are summed in one pass. length is that of the TCP header and its payload.
static __always_inline int has_valid_tcp_checksum(const void *addresses, const int address_size, __u16 length)
{
	__u32 rest_of_pseudo_header = bpf_htons(IPPROTO_TCP) + bpf_htons(length);
	return has_valid_checksum(addresses, address_size + sizeof(struct tcphdr) / 2, rest_of_pseudo_header);
}

// What the headers of an intact probe say.
struct probe {
	const struct tcphdr *tcp;
	// The length of the TCP header and the padding.
	__u16 length;
	__u8 ecn;
};

// Reads an IPv4 probe's headers. Returns whether they are intact.
static __always_inline int read_ipv4_probe(const struct iphdr *ip, void *end, struct probe *probe)
{
	probe->tcp = (void *)(ip + 1);
	if ((void *)(probe->tcp + 1) > end)
		return 0;
	probe->length = bpf_ntohs(ip->tot_len) - sizeof(*ip);
	probe->ecn = ip->tos & ECN_CE;
	return has_valid_checksum((void *)ip, sizeof(*ip) / 2, 0) &&
	       has_valid_tcp_checksum(&ip->saddr, sizeof(ip->saddr), probe->length);
}

// Does the same for IPv6. Routers may change the traffic class and the hop limit, so damage to those goes unseen.
static __always_inline int read_ipv6_probe(const struct ipv6hdr *ip, void *end, struct probe *probe)
{
	const int label_bits = 20;
	probe->tcp = (void *)(ip + 1);
	if ((void *)(probe->tcp + 1) > end)
		return 0;
	__u32 first_word = bpf_ntohl(*(__be32 *)ip);
	probe->length = bpf_ntohs(ip->payload_len);
	probe->ecn = first_word >> label_bits & ECN_CE;
	return ip->version == 6 && (first_word & FLOW_LABEL_MASK) == bpf_ntohl(probe->tcp->ack_seq) &&
	       has_valid_tcp_checksum(&ip->saddr, sizeof(ip->saddr), probe->length);
}

static __always_inline void record_arrival(const struct probe_arrival *arrival)
{
	// If hostd is down or behind, the oldest arrival makes room.
	bpf_map_push_elem(&volur_arrived, arrival, BPF_EXIST);

	__u32 sent_so_far = arrival->number + 1;
	struct arrivals none = {};
	bpf_map_update_elem(&volur_probes, &arrival->batch, &none, BPF_NOEXIST);
	struct arrivals *arrivals = bpf_map_lookup_elem(&volur_probes, &arrival->batch);
	if (arrivals) {
		// The count is raised first, so that hostd never reads a loss that did not happen.
		__sync_fetch_and_add(&arrivals->count, 1);
		if (arrivals->min_sent < sent_so_far)
			arrivals->min_sent = sent_so_far;
	}
}

// Counts a frame's probe if it is intact. A damaged probe must count as lost, and the stack has not checked it yet.
// max_size is the most that the frame can have, in all its buffers.
//
// It reads the frame afresh, so that the verifier follows it once, and not for each way through the ingress program.
static __always_inline void count_probe(void *data, void *end, __u32 max_size)
{
	struct probe_arrival arrival = {.at = bpf_ktime_get_ns()};
	struct ethhdr *ethernet = data;
	void *ip = ethernet + 1;
	if (ip > end)
		return;

	struct probe probe;
	int is_ipv6 = ethernet->h_proto == bpf_htons(ETH_P_IPV6);
	if (!(is_ipv6 ? read_ipv6_probe(ip, end, &probe) : read_ipv4_probe(ip, end, &probe)))
		return;

	if (ETH_HLEN + (is_ipv6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr)) + probe.length > max_size)
		return;

	__u32 seq = bpf_ntohl(probe.tcp->seq);
	arrival.batch = seq >> 8;
	arrival.number = seq & 0xff;
	arrival.is_marked = probe.ecn == ECN_CE;
	if (is_zero((__u8 *)(probe.tcp + 1), probe.length - sizeof(struct tcphdr), end))
		record_arrival(&arrival);
}
