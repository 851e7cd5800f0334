//go:build ignore

// SPDX-License-Identifier: MIT OR GPL-2.0
// A host's programs: they count what each TCP connection sends, and rewrite the client's port or the
// flow label so that it takes the way that was chosen for it. They go on working while hostd is down.

#include "flowlet.h"
#include "probe.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

// For tcx and clsact alike, this lets the programs after ours run.
#define NEXT TC_ACT_UNSPEC

#define BURST_SEGMENT 1200
#define ICMP_LEN 8
#define IPPROTO_ICMP6 58

static __always_inline __u32 transport_offset(const struct packet *p)
{
	return ETH_HLEN + (p->ipv6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr));
}

// The helpers leave a checksum alone that the device is yet to finish, and spare unsharing the packet.
static __always_inline void write_way(struct __sk_buff *skb, const struct packet *p, __u8 role, const struct way *way, __be32 first_word)
{
	__u32 tcp = transport_offset(p);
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

// Without a policy, all that is for flowlets is compiled out.
static __always_inline int send(struct __sk_buff *skb, policy choose)
{
	void *data = (void *)(long)skb->data, *end = (void *)(long)skb->data_end;
	struct packet p = {};
	struct tcphdr *tcp = read_frame(data, end, OUTGOING, &p);
	if (!tcp || p.proto != IPPROTO_TCP || (void *)(tcp + 1) > end)
		return NEXT;
	if (choose && skb->mark == QUERY_MARK)
		return become_query(skb, &p);
	read_ports(tcp, OUTGOING, &p.tuple);
	struct segment s = read_segment(tcp, p.length ?: skb->len - transport_offset(&p));
	__be32 first_word = *(__be32 *)(data + ETH_HLEN);
	__be16 flags_word = *(__be16 *)((void *)tcp + MARKS_OFFSET);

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
	int stalled = (plan || choose) && flow->leg.serial && is_stalled(skb, flow, &s, now) && reroutes();
	if (plan && stalled)
		move_on(flow, plan, now);
	__u16 stand_in = flow->stand_in = choose && !plan ? stand_in_for(skb, &p, &s, flow, choose, stalled, now) : 0;
	if (flow->sent_up_to == flow->acked)
		flow->waiting_since = now;
	flow->probing |= !s.length && s.seq + 1 == flow->acked;
	flow->active = now;

	struct way way = {flow->way.port, flow->stand_in_heard, flow->way.label_out ?: p.label, flow->way.label_in ?: flow->label_heard};
	if (stand_in && !(s.flags & URG)) {
		way = (struct way){.port = stand_in, .port_in = way.port_in ?: way.port, .label_in = way.label_in};
		carry_port(skb, transport_offset(&p), flags_word, flow->base_port, (flow->role == ROLE_SERVER ? DEST_STANDS_IN : SOURCE_STANDS_IN) | (stalled ? STALLED : 0));
	}
	count_sent(&p.tuple, flow, &s, &way, skb->gso_segs ?: 1);
	write_way(skb, &p, flow->role, &way, first_word);
	return NEXT;
}

SEC("tc")
int volur_egress(struct __sk_buff *skb)
{
	return send(skb, NULL);
}

// Each policy is an egress program of its own, and hostd loads the one that it is told to.
#define POLICY(name)                                                  \
	static __always_inline __u32 choose_##name(struct choice *c); \
	SEC("tc") int volur_by_##name(struct __sk_buff *skb)          \
	{                                                             \
		return send(skb, choose_##name);                      \
	}                                                             \
	static __always_inline __u32 choose_##name(struct choice *c)

#include "policies.h"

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
	if ((void *)(tcp + 1) <= end && restore_port(tcp, icmp + 2))
		return;
	read_ports(tcp, OUTGOING, &quoted.tuple);
	const struct alias *alias = bpf_map_lookup_elem(&volur_aliases, &quoted.tuple);
	if (alias) {
		replace_word(&tcp->source, alias->local_port, icmp + 2);
		replace_word(&tcp->dest, alias->remote_port, icmp + 2);
	}
}

static __always_inline void undo_alias(struct tcphdr *tcp, const struct segment *s, struct alias *alias)
{
	replace_word(&tcp->dest, alias->local_port, &tcp->check);
	replace_word(&tcp->source, alias->remote_port, &tcp->check);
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

static __always_inline void receive_segment(void *data, void *end, struct tcphdr *tcp, struct packet *p)
{
	__u8 marks = ((__u8 *)tcp)[MARKS_OFFSET];
	__u16 stand_in = restore_port(tcp, &tcp->check);
	read_ports(tcp, INCOMING, &p->tuple);
	__u16 wire_local = p->tuple.local_port, wire_remote = p->tuple.remote_port;
	struct segment s = read_segment(tcp, p->length);
	if ((!(marks & STALLED) && pass_mid_burst(tcp, p, &s)) || count_probe(data, end, p, &s))
		return;
	struct flow *flow = translate(tcp, &s, &p->tuple);
	__u32 port = flow && flow->role == ROLE_SERVER ? wire_remote : wire_local;
	if (flow && s.length && !(s.flags & (SYN | FIN)) && !(marks & STALLED) && stand_in == flow->stand_in_heard &&
	    s.ack == flow->acked && port == flow->way.port && p->label == flow->way.label_in) {
		flow->fed = 1; // its ACK will read the clock
		return;
	}

	__u64 now = bpf_ktime_get_ns();
	// A stray SYN must not take its way from a connection that has been moved.
	if (opens_anew(flow, &s) && (!flow || flow->closing || !flow->plan_serial))
		flow = open_flow(&p->tuple, flow, ROLE_SERVER, s.seq, now);
	if (!flow)
		return;
	judge_losses(flow, &s, is_dsack(tcp, end, s.ack));
	int progress = hear(flow, &s, now);
	port = flow->role == ROLE_SERVER ? wire_remote : wire_local;
	flow->label_heard = p->label;
	flow->stand_in_heard = stand_in;
	flow->peer_stalled |= stand_in && marks & STALLED;
	if (port == flow->way.port && p->label == flow->way.label_in) {
		flow->way_heard = now;
		flow->on_trial = 0;
		return;
	}
	const struct plan *plan = plan_of(&p->tuple, flow, now);
	if (plan)
		follow(flow, plan, port, p->label, progress, now);
}

// Returns whether the packet was for us alone.
static __always_inline int receive(void *data, void *end)
{
	struct packet p = {};
	strip_hint(data, end);
	void *transport = read_frame(data, end, INCOMING, &p);
	if (!transport)
		return 0;
	if (p.proto == IPPROTO_TCP && transport + sizeof(struct tcphdr) <= end)
		receive_segment(data, end, transport, &p);
	else if (p.proto == (p.ipv6 ? IPPROTO_ICMP6 : IPPROTO_ICMP))
		translate_error(transport, end, p.ipv6);
	else
		return take_answer(transport, end, &p);
	return 0;
}

SEC("xdp")
int volur_xdp(struct xdp_md *ctx)
{
	return receive((void *)(long)ctx->data, (void *)(long)ctx->data_end) ? XDP_DROP : XDP_PASS;
}

SEC("tc")
int volur_ingress(struct __sk_buff *skb)
{
	const __u32 deepest = ETH_HLEN + 2 * sizeof(struct ipv6hdr) + ICMP_LEN + sizeof(struct tcphdr);
	__u32 wanted = skb->len < deepest ? skb->len : deepest;
	if (skb->data_end - skb->data < wanted)
		bpf_skb_pull_data(skb, wanted);
	return receive((void *)(long)skb->data, (void *)(long)skb->data_end) ? TC_ACT_SHOT : NEXT;
}
