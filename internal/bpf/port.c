//go:build ignore

// SPDX-License-Identifier: MIT OR GPL-2.0
// Hands every frame of a switch port to the AF_XDP socket of its queue.

#include <linux/bpf.h>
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

SEC("xdp")
int volur_port(struct xdp_md *ctx)
{
	if (stamp_arrival)
		stamp(ctx);
	__u32 slot = (ctx->ingress_ifindex - first_ifindex) * queues_per_port + ctx->rx_queue_index;
	return bpf_redirect_map(&sockets, slot, XDP_DROP);
}
