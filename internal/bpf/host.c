//go:build ignore

// SPDX-License-Identifier: MIT OR GPL-2.0
// A host's programs: they count what each TCP connection sends, and rewrite the client's port or the
// flow label so that it takes the way that was chosen for it. They go on working while hostd is down.

#include <stddef.h>
#include <linux/pkt_cls.h>

#include "probe.h"
#include "steer.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

// For tcx and clsact alike, this lets the programs after ours run.
#define NEXT TC_ACT_UNSPEC

#define BURST_SEGMENT 1200
#define ICMP_LEN 8
#define IPPROTO_ICMP6 58

// The helpers leave a checksum alone that the device is yet to finish, and spare unsharing the packet.
static __always_inline void write_way(struct __sk_buff *skb, const struct packet *p, __u8 role, const struct way *way, __be32 first_word)
{
	__u32 tcp = ETH_HLEN + (p->ipv6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr));
	__be16 was = bpf_htons(client_port(&p->tuple, role)), port = bpf_htons(way->port);
	if (port != was) {
		bpf_l4_csum_replace(skb, tcp + offsetof(struct tcphdr, check), was, port, sizeof(port));
		bpf_skb_store_bytes(skb, tcp + (role == ROLE_SERVER ? sizeof(port) : 0), &port, sizeof(port), BPF_F_INVALIDATE_HASH);
	}
	if (way->label_out != p->label) {
		first_word = (first_word & ~bpf_htonl(LABEL_MASK)) | bpf_htonl(way->label_out);
		bpf_skb_store_bytes(skb, ETH_HLEN, &first_word, sizeof(first_word), 0);
	}
}

static __always_inline struct flow *open_as_client(const struct tuple *tuple, struct flow *earlier, __u32 isn, __u64 now)
{
	struct flow *flow = open_flow(tuple, earlier, ROLE_CLIENT, isn, now);
	if (!flow)
		return NULL;
	flow->way.port = flow->base_port = base_port_for(tuple);
	if (flow->base_port)
		return flow;
	bpf_map_delete_elem(&volur_flows, tuple);
	return NULL;
}

SEC("tc")
int volur_egress(struct __sk_buff *skb)
{
	void *data = (void *)(long)skb->data, *end = (void *)(long)skb->data_end;
	struct packet p = {};
	struct tcphdr *tcp = read_frame(data, end, OUTGOING, &p);
	if (!tcp || p.proto != IPPROTO_TCP || (void *)(tcp + 1) > end)
		return NEXT;
	read_ports(tcp, OUTGOING, &p.tuple);
	struct segment s = read_segment(tcp, p.length ?: skb->len - ETH_HLEN - (p.ipv6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr)));
	__be32 first_word = *(__be32 *)(data + ETH_HLEN);

	__u64 now = bpf_ktime_get_ns();
	struct flow *flow = bpf_map_lookup_elem(&volur_flows, &p.tuple);
	if (opens_anew(flow, &s))
		flow = open_as_client(&p.tuple, flow, s.seq, now);
	else if (!flow && s.length)
		flow = open_flow(&p.tuple, NULL, ROLE_UNKNOWN, 0, now);
	if (!flow) // it goes by plain ECMP, unless the other end would take it for another connection
		return s.flags & SYN && bpf_map_lookup_elem(&volur_aliases, &p.tuple) ? TC_ACT_SHOT : NEXT;

	if (flow->fed) {
		flow->way_heard = now;
		flow->fed = flow->probing = 0;
	}
	const struct plan *plan = plan_of(&p.tuple, flow, now);
	if (plan && flow->leg.serial && is_stalled(skb, flow, &s, now))
		move_on(flow, plan, now);
	if (flow->sent_up_to == flow->acked)
		flow->waiting_since = now;
	flow->probing |= !s.length && s.seq + 1 == flow->acked;
	flow->active = now;

	struct way way = {flow->way.port, flow->way.label_out ?: p.label, flow->way.label_in ?: flow->label_heard};
	count_sent(&p.tuple, flow, &s, &way, skb->gso_segs ?: 1);
	write_way(skb, &p, flow->role, &way, first_word);
	return NEXT;
}

// An error quotes the packet as it was on the wire, and the stack must find its socket.
static __always_inline void translate_error(void *icmp, void *end, int ipv6)
{
	if (icmp + ICMP_LEN > end)
		return;
	__u8 type = *(__u8 *)icmp;
	if (ipv6 ? type >= 128 : type != 3 && type != 11 && type != 12)
		return;
	struct packet quoted = {};
	struct tcphdr *tcp = read_ip(icmp + ICMP_LEN, end, ipv6, OUTGOING, &quoted);
	if (!tcp || quoted.proto != IPPROTO_TCP || (void *)&tcp->seq > end)
		return;
	read_ports(tcp, OUTGOING, &quoted.tuple);
	const struct alias *alias = bpf_map_lookup_elem(&volur_aliases, &quoted.tuple);
	if (alias) {
		replace_port(&tcp->source, alias->local_port, icmp + 2);
		replace_port(&tcp->dest, alias->remote_port, icmp + 2);
	}
}

static __always_inline void undo_alias(struct tcphdr *tcp, const struct segment *s, struct alias *alias)
{
	replace_port(&tcp->dest, alias->local_port, &tcp->check);
	replace_port(&tcp->source, alias->remote_port, &tcp->check);
	alias->next_seq = s->seq + s->length;
}

// Within a burst that keeps its way there is nothing to learn that its last packet will not tell.
// Returns whether the packet is such a one, and then it has the ports that its socket knows.
static __always_inline int pass_mid_burst(struct tcphdr *tcp, const struct packet *p, const struct segment *s)
{
	if (s->flags != ACK || s->length <= BURST_SEGMENT || p->label)
		return 0;
	if (is_ephemeral(p->tuple.local_port) != is_ephemeral(p->tuple.remote_port))
		return 1;
	struct alias *alias = bpf_map_lookup_elem(&volur_aliases, &p->tuple);
	if (!alias || alias->next_seq != s->seq)
		return 0;
	undo_alias(tcp, s, alias);
	return 1;
}

// Gives a packet the ports that its socket knows, and returns its flow.
static __always_inline struct flow *translate(struct tcphdr *tcp, const struct segment *s, struct tuple *tuple)
{
	// No port is given out as an alias while a flow has it, unless that flow has itself been given another.
	struct flow *flow = bpf_map_lookup_elem(&volur_flows, tuple);
	if (flow && flow->base_port == client_port(tuple, flow->role))
		return flow;
	struct alias *alias = bpf_map_lookup_elem(&volur_aliases, tuple);
	if (!alias)
		return NULL;
	tuple->local_port = alias->local_port;
	tuple->remote_port = alias->remote_port;
	undo_alias(tcp, s, alias);
	return bpf_map_lookup_elem(&volur_flows, tuple);
}

static __always_inline void receive(void *data, void *end)
{
	struct packet p = {};
	struct tcphdr *tcp = read_frame(data, end, INCOMING, &p);
	if (tcp && p.proto == (p.ipv6 ? IPPROTO_ICMP6 : IPPROTO_ICMP))
		translate_error(tcp, end, p.ipv6);
	if (!tcp || p.proto != IPPROTO_TCP || (void *)(tcp + 1) > end)
		return;
	read_ports(tcp, INCOMING, &p.tuple);
	__u16 wire_local = p.tuple.local_port, wire_remote = p.tuple.remote_port;
	struct segment s = read_segment(tcp, p.length);
	if (pass_mid_burst(tcp, &p, &s) || count_probe(data, end, &p, &s))
		return;
	struct flow *flow = translate(tcp, &s, &p.tuple);
	__u32 port = flow && flow->role == ROLE_SERVER ? wire_remote : wire_local;
	if (flow && s.length && !(s.flags & (SYN | FIN)) && s.ack == flow->acked && port == flow->way.port && p.label == flow->way.label_in) {
		flow->fed = 1; // its ACK will read the clock
		return;
	}

	__u64 now = bpf_ktime_get_ns();
	// A stray SYN must not take its way from a connection that has been moved.
	if (opens_anew(flow, &s) && (!flow || flow->closing || !flow->plan_serial))
		flow = open_flow(&p.tuple, flow, ROLE_SERVER, s.seq, now);
	if (!flow)
		return;
	judge_losses(flow, &s, is_dsack(tcp, end, s.ack));
	int progress = hear(flow, &s, now);
	port = flow->role == ROLE_SERVER ? wire_remote : wire_local;
	flow->label_heard = p.label;
	if (port == flow->way.port && p.label == flow->way.label_in) {
		flow->way_heard = now;
		flow->on_trial = 0;
		return;
	}
	const struct plan *plan = plan_of(&p.tuple, flow, now);
	if (plan)
		follow(flow, plan, port, p.label, progress, now);
}

SEC("xdp")
int volur_xdp(struct xdp_md *ctx)
{
	receive((void *)(long)ctx->data, (void *)(long)ctx->data_end);
	return XDP_PASS;
}

SEC("tc")
int volur_ingress(struct __sk_buff *skb)
{
	const __u32 deepest = ETH_HLEN + 2 * sizeof(struct ipv6hdr) + ICMP_LEN + 4;
	__u32 wanted = skb->len < deepest ? skb->len : deepest;
	if (skb->data_end - skb->data < wanted)
		bpf_skb_pull_data(skb, wanted);
	receive((void *)(long)skb->data, (void *)(long)skb->data_end);
	return NEXT;
}
