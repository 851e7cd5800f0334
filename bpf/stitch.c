//go:build ignore

// SPDX-License-Identifier: MIT OR GPL-2.0
// Puts MPLS labels before the packets that are stitched. It runs after the host programs, and only on hosts that have stitches.

#include <linux/pkt_cls.h>

#include "parse.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

#define LABELS 8 // as in package forward
#define BOTTOM_OF_STACK (1 << 8)

struct stack {
	__u32 count;
	__u32 labels[LABELS];
};

// A port of 0 stands for all.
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
	struct packet p = {};
	__be16 ports[2] = {};
	void *data = (void *)(long)skb->data, *transport = read_frame(data, (void *)(long)skb->data_end, OUTGOING, &p);
	if (!transport)
		return TC_ACT_UNSPEC;
	if (p.proto == IPPROTO_TCP || p.proto == IPPROTO_UDP)
		bpf_skb_load_bytes(skb, ETH_HLEN + (p.ipv6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr)), ports, sizeof(ports));
	// The service has planned a probe's path without labels.
	if (p.proto == IPPROTO_TCP && (ports[0] == bpf_htons(PROBE_PORT) || ports[1] == bpf_htons(PROBE_PORT)))
		return TC_ACT_UNSPEC;
	struct stack *stack = stack_for(p.tuple, 0, bpf_ntohs(ports[1])) ?: stack_for(p.tuple, bpf_ntohs(ports[0]), 0) ?: stack_for(p.tuple, 0, 0);
	__u32 count = stack ? stack->count : 0;
	if (count == 0 || count > LABELS)
		return TC_ACT_UNSPEC;
	__u8 ttl = 0;
	__be16 type = bpf_htons(ETH_P_MPLS_UC);
	bpf_skb_load_bytes(skb, ETH_HLEN + (p.ipv6 ? offsetof(struct ipv6hdr, hop_limit) : offsetof(struct iphdr, ttl)), &ttl, 1);
	// The kernel could not segment it with labels on. hostd has it make no such packets, but for a moment.
	if (skb->gso_segs > 1 || bpf_skb_adjust_room(skb, count * sizeof(__be32), BPF_ADJ_ROOM_MAC, 0))
		return TC_ACT_SHOT;
#pragma unroll
	for (__u32 i = 0; i < LABELS; i++) {
		__be32 entry = bpf_htonl(stack->labels[i] << 12 | (i + 1 == count ? BOTTOM_OF_STACK : 0) | ttl);
		if (i < count)
			bpf_skb_store_bytes(skb, ETH_HLEN + i * sizeof(entry), &entry, sizeof(entry), 0);
	}
	bpf_skb_store_bytes(skb, offsetof(struct ethhdr, h_proto), &type, sizeof(type), 0);
	return TC_ACT_UNSPEC;
}
