//go:build ignore

// SPDX-License-Identifier: MIT OR GPL-2.0
// Pushes MPLS labels onto the packets that are stitched. It runs after the host programs, and only on hosts that
// have stitches.

#include <linux/pkt_cls.h>

#include "parse.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

// The most labels in a stack, as in package forward.
#define MAX_LABELS 8

// A label stack entry (RFC 3032) has the label in its high 20 bits, and the TTL in its low 8.
#define LABEL_SHIFT 12
#define BOTTOM_OF_STACK (1 << 8)

// The labels of a stitch, outermost first.
struct stack {
	__u32 count;
	__u32 labels[MAX_LABELS];
};

// The stitches. In a key, a port of 0 matches any port.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__type(key, struct tuple);
	__type(value, struct stack);
	__uint(max_entries, 4096);
} stacks SEC(".maps");

static __always_inline struct stack *stack_for(struct tuple tuple, __u16 local_port, __u16 remote_port)
{
	tuple.local_port = local_port;
	tuple.remote_port = remote_port;
	return bpf_map_lookup_elem(&stacks, &tuple);
}

SEC("tc")
int volur_stitch(struct __sk_buff *skb)
{
	enum { SOURCE, DEST };
	struct packet p = {};
	__be16 ports[2] = {};
	void *data = (void *)(long)skb->data;
	void *end = (void *)(long)skb->data_end;
	if (!read_frame(data, end, OUTGOING, &p))
		return TC_ACT_UNSPEC;
	if (p.proto == IPPROTO_TCP || p.proto == IPPROTO_UDP)
		bpf_skb_load_bytes(skb, transport_offset(&p), ports, sizeof(ports));

	// The service has worked out a probe's path without labels.
	if (p.proto == IPPROTO_TCP && (ports[SOURCE] == bpf_htons(PROBE_PORT) || ports[DEST] == bpf_htons(PROBE_PORT)))
		return TC_ACT_UNSPEC;

	// A stitch for the destination port comes first, then one for the source port, then one for all ports.
	struct stack *stack = stack_for(p.tuple, 0, bpf_ntohs(ports[DEST]));
	if (!stack)
		stack = stack_for(p.tuple, bpf_ntohs(ports[SOURCE]), 0);
	if (!stack)
		stack = stack_for(p.tuple, 0, 0);
	__u32 count = stack ? stack->count : 0;
	if (count == 0 || count > MAX_LABELS)
		return TC_ACT_UNSPEC;

	__u8 ttl = 0;
	__be16 ether_type = bpf_htons(ETH_P_MPLS_UC);
	__u32 ttl_offset = ETH_HLEN + (p.ipv6 ? offsetof(struct ipv6hdr, hop_limit) : offsetof(struct iphdr, ttl));
	bpf_skb_load_bytes(skb, ttl_offset, &ttl, 1);

	// The kernel cannot segment a GSO packet that has labels, so that goes by plain ECMP. hostd turns GSO off for
	// the host's own sockets, but not for those of an inner namespace.
	if (skb->gso_segs > 1 || bpf_skb_adjust_room(skb, count * sizeof(__be32), BPF_ADJ_ROOM_MAC, 0))
		return TC_ACT_UNSPEC;

#pragma unroll
	for (__u32 i = 0; i < MAX_LABELS; i++) {
		__be32 entry = bpf_htonl(stack->labels[i] << LABEL_SHIFT | (i + 1 == count ? BOTTOM_OF_STACK : 0) | ttl);
		if (i < count)
			bpf_skb_store_bytes(skb, ETH_HLEN + i * sizeof(entry), &entry, sizeof(entry), 0);
	}
	bpf_skb_store_bytes(skb, offsetof(struct ethhdr, h_proto), &ether_type, sizeof(ether_type), 0);
	return TC_ACT_UNSPEC;
}
