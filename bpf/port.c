//go:build ignore

// SPDX-License-Identifier: MIT OR GPL-2.0
// Hands every frame of a switch port, or the packets of our tunnels on an interface that the machine
// also uses, to the AF_XDP socket of their queue.

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/udp.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "Dual MIT/GPL";

// One program serves all ports, since loading one for each would dominate start-up.
volatile const __u32 first_ifindex;
volatile const __u32 queues_per_port;
volatile const __u8 stamp_arrival;

struct {
	__uint(type, BPF_MAP_TYPE_XSKMAP);
	__type(key, __u32);
	__type(value, __u32);
	__uint(max_entries, 1); // set when loading
} sockets SEC(".maps");

// Where a destination address would begin, these two bytes say that a stamp comes first.
#define STAMP_MARK 0x7603

// The time goes before the frame, so the link model is right however late the worker reads it.
// It is a prefix and not XDP metadata, which some drivers and kernels do not offer.
static __always_inline void stamp(struct xdp_md *ctx)
{
	if (bpf_xdp_adjust_head(ctx, -(int)sizeof(__u64)))
		return; // the driver has no room: the worker takes its own time
	__u64 *prefix = (void *)(long)ctx->data;
	if ((void *)(prefix + 1) <= (void *)(long)ctx->data_end)
		*prefix = bpf_ktime_get_ns() << 16 | STAMP_MARK;
}

static __always_inline int take(struct xdp_md *ctx)
{
	if (stamp_arrival)
		stamp(ctx);
	__u32 slot = (ctx->ingress_ifindex - first_ifindex) * queues_per_port + ctx->rx_queue_index;
	return bpf_redirect_map(&sockets, slot, XDP_DROP);
}

SEC("xdp")
int volur_port(struct xdp_md *ctx)
{
	return take(ctx);
}

// Our address for each that we have tunnels to.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__type(key, __be32);
	__type(value, __be32);
	__uint(max_entries, 1); // set when loading
} remotes SEC(".maps");

__u64 foreign;

// As in package packet.
#define GRE_PORT 4754
#define TYPE_BRIDGED 0x6558
#define TYPE_CONTROL 0x88b5

#define FRAGMENT_BITS 0x3fff

// A packet that is cut short or has a wrong key is taken too, so that the worker counts it.
SEC("xdp")
int volur_port_gre(struct xdp_md *ctx)
{
	void *end = (void *)(long)ctx->data_end;
	struct ethhdr *ethernet = (void *)(long)ctx->data;
	struct iphdr *ip = (void *)(ethernet + 1);
	struct udphdr *udp = (void *)(ip + 1);
	__be16 *gre = (void *)udp;
	if ((void *)udp > end || ethernet->h_proto != bpf_htons(ETH_P_IP) || ip->ihl != 5)
		return XDP_PASS;
	if (ip->protocol == IPPROTO_UDP && (void *)(udp + 1) <= end && udp->dest == bpf_htons(GRE_PORT))
		gre = (void *)(udp + 1);
	else if (ip->protocol != IPPROTO_GRE)
		return XDP_PASS;
	__be16 type = (void *)(gre + 2) <= end ? gre[1] : 0;
	if (type == bpf_htons(TYPE_CONTROL))
		return XDP_PASS;
	__be32 remote = ip->saddr, *local = bpf_map_lookup_elem(&remotes, &remote);
	if (local && *local == ip->daddr && !(ip->frag_off & bpf_htons(FRAGMENT_BITS)) && (!type || type == bpf_htons(TYPE_BRIDGED)))
		return take(ctx);
	__sync_fetch_and_add(&foreign, 1);
	return XDP_PASS;
}
