//go:build ignore

// SPDX-License-Identifier: MIT OR GPL-2.0
// The host programs. They count what each TCP connection sends, and rewrite the client's port or the flow label so
// that the connection takes the way that was chosen for it. They keep working while hostd is down.
//
// A new hostd recognises the programs of an earlier release by their names, so each name must begin with volur_.

#include <linux/pkt_cls.h>

#include "egress.h"
#include "ingress.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

// The egress program for hosts that do not balance flowlets.
SEC("tc")
int volur_egress(struct __sk_buff *skb)
{
	return send(skb, NULL);
}

// An interface has one of the two ingress programs: this one for XDP, or the next for tc.
SEC("xdp")
int volur_xdp(struct xdp_md *ctx)
{
	enum outcome outcome = receive(NULL, (void *)(long)ctx->data, (void *)(long)ctx->data_end);
	if (outcome == PROBE) {
		// The context is read again, so that the verifier forgets what it has learnt about the frame.
		volatile struct xdp_md *fresh = ctx;
		count_probe((void *)(long)fresh->data, (void *)(long)fresh->data_end, UNKNOWN_SIZE);
	}
	return outcome == DROP ? XDP_DROP : XDP_PASS;
}

SEC("tc")
int volur_ingress(struct __sk_buff *skb)
{
	// The headers must be in the linear part of the skb. The longest are those of an ICMPv6 error that quotes TCP.
	const __u32 max_headers = ETH_HLEN + 2 * sizeof(struct ipv6hdr) + ICMP_LEN + sizeof(struct tcphdr);
	__u32 needed = skb->len < max_headers ? skb->len : max_headers;
	if (skb->data_end - skb->data < needed)
		bpf_skb_pull_data(skb, needed);

	enum outcome outcome = receive(skb, (void *)(long)skb->data, (void *)(long)skb->data_end);
	if (outcome == PROBE) {
		bpf_skb_pull_data(skb, skb->len); // The padding is checked too.
		count_probe((void *)(long)skb->data, (void *)(long)skb->data_end, skb->len);
	}
	return outcome == DROP ? TC_ACT_SHOT : TC_ACT_UNSPEC;
}

// The egress programs for hosts that balance flowlets, one for each policy.
#include "policies.h"
