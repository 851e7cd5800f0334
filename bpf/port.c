//go:build ignore

// SPDX-License-Identifier: MIT OR GPL-2.0
// Redirects frames to the AF_XDP socket of their queue. volur_port takes every frame of a switch port.
// volur_port_gre takes only the packets of our tunnels, on an interface that the machine also uses.

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/udp.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "Dual MIT/GPL";

// One program serves all ports, since loading one for each would dominate start-up. The loader sets these.
volatile const __u32 first_ifindex;
volatile const __u32 queues_per_port;
volatile const __u8 stamp_arrival;

// The socket of each queue of each port.
struct {
	__uint(type, BPF_MAP_TYPE_XSKMAP);
	__type(key, __u32);
	__type(value, __u32);
	__uint(max_entries, 1); // The loader sets the real size.
} sockets SEC(".maps");

// The first two bytes of a stamp. They tell it from the destination MAC address of a frame that has no stamp.
#define STAMP_MARK 0x7603

// Puts the arrival time in front of the frame, so that the link model is right however late the worker reads it.
// The stamp is a prefix and not XDP metadata, which some drivers and kernels do not offer.
static __always_inline void stamp(struct xdp_md *ctx)
{
	// If the driver has no headroom, the worker reads the clock itself.
	if (bpf_xdp_adjust_head(ctx, -(int)sizeof(__u64)))
		return;
	__u64 *prefix = (void *)(long)ctx->data;
	if ((void *)(prefix + 1) <= (void *)(long)ctx->data_end)
		*prefix = bpf_ktime_get_ns() << 16 | STAMP_MARK;
}

static __always_inline int redirect_to_socket(struct xdp_md *ctx)
{
	if (stamp_arrival)
		stamp(ctx);
	__u32 slot = (ctx->ingress_ifindex - first_ifindex) * queues_per_port + ctx->rx_queue_index;
	return bpf_redirect_map(&sockets, slot, XDP_DROP);
}

SEC("xdp")
int volur_port(struct xdp_md *ctx)
{
	return redirect_to_socket(ctx);
}

// Our local address, for each remote address that we have tunnels to.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__type(key, __be32);
	__type(value, __be32);
	__uint(max_entries, 1); // The loader sets the real size.
} remotes SEC(".maps");

// Counts the GRE packets that belong to none of our tunnels, and are left to the kernel.
__u64 foreign;

// The UDP port of GRE-in-UDP, and GRE's protocol types for frames and for control messages, as in package packet.
#define GRE_PORT 4754
#define TYPE_BRIDGED 0x6558
#define TYPE_CONTROL 0x88b5

// The length of a GRE header with a key, and the first byte of the control message that is a test frame.
#define GRE_LEN 8
#define CHECK_KIND 3

// The "more fragments" flag and the fragment offset.
#define FRAGMENT_BITS 0x3fff

// Tells whether a packet is whole, and goes between the two addresses of one of our tunnels.
static __always_inline int is_from_remote(const struct iphdr *ip)
{
	__be32 remote = ip->saddr;
	__be32 *local = bpf_map_lookup_elem(&remotes, &remote);
	return local && *local == ip->daddr && !(ip->frag_off & bpf_htons(FRAGMENT_BITS));
}

// A packet that is truncated or has a wrong key is redirected too, so that the worker counts it.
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

	// GRE follows the IP header, or a UDP header.
	if (ip->protocol == IPPROTO_UDP && (void *)(udp + 1) <= end && udp->dest == bpf_htons(GRE_PORT))
		gre = (void *)(udp + 1);
	else if (ip->protocol != IPPROTO_GRE)
		return XDP_PASS;

	// The protocol type is GRE's second word. Control messages go to a socket of the kernel's, but test frames must
	// take the same way as the frames that they stand for.
	__be16 type = (void *)(gre + 2) <= end ? gre[1] : 0;
	if (type == bpf_htons(TYPE_CONTROL)) {
		__u8 *kind = (void *)gre + GRE_LEN;
		if ((void *)(kind + 1) <= end && *kind == CHECK_KIND && is_from_remote(ip))
			return redirect_to_socket(ctx);
		return XDP_PASS;
	}

	if (is_from_remote(ip) && (!type || type == bpf_htons(TYPE_BRIDGED)))
		return redirect_to_socket(ctx);
	__sync_fetch_and_add(&foreign, 1);
	return XDP_PASS;
}
