// SPDX-License-Identifier: MIT OR GPL-2.0
// Protects a placed connection, which is one whose base port is not the port of the client's socket.
//
// Its two sockets disagree about the client's port, so they would reset each other if the client lost its programs.
// The SYN therefore tells the server the real port in the urgent pointer, which a host without programs ignores.

#pragma once

#include "base_port.h"
#include "flow.h"

// A placement is given up once this many SYNs have had no answer, as a firewall may not like its ports.
#define MAX_PLACED_SYNS 3

static __always_inline int is_placed(const struct tuple *tuple, const struct flow *flow)
{
	return flow->role == ROLE_CLIENT && flow->base_port != tuple->local_port;
}

// Puts the socket's port in the urgent pointer of an outgoing SYN, which was 0.
static __always_inline void announce_real_port(struct __sk_buff *skb, __u32 tcp_offset, __u16 port)
{
	__be16 urgent = bpf_htons(port);
	bpf_l4_csum_replace(skb, tcp_offset + offsetof(struct tcphdr, check), 0, urgent, sizeof(urgent));
	bpf_skb_store_bytes(skb, tcp_offset + offsetof(struct tcphdr, urg_ptr), &urgent, sizeof(urgent), 0);
}

// Returns the flag that says whether a server has ever accepted a real port, or NULL.
static __always_inline __u32 *real_ports_flag(void)
{
	__u32 zero = 0;
	return bpf_map_lookup_elem(&volur_announced, &zero);
}

// Returns whether a tuple on the wire can have an alias. One with a single ephemeral port can only be a real port's.
static __always_inline int may_have_alias(const struct tuple *on_wire)
{
	const __u32 *has_real_ports = real_ports_flag();
	return !has_one_ephemeral_port(on_wire) || (has_real_ports && *has_real_ports);
}

// Has a server's new flow accept the real port that its SYN has announced, unless another connection has that port.
static __always_inline void accept_real_port(const struct tuple *tuple, struct flow *flow, __u16 port)
{
	struct alias alias = {.local_port = tuple->local_port, .remote_port = tuple->remote_port};
	struct tuple on_wire = *tuple;
	on_wire.remote_port = port;

	// With one ephemeral port, an alias that is in the way is for an earlier socket's real port.
	__u64 flags = has_one_ephemeral_port(&on_wire) ? BPF_ANY : BPF_NOEXIST;
	if (bpf_map_lookup_elem(&volur_flows, &on_wire) || bpf_map_update_elem(&volur_aliases, &on_wire, &alias, flags))
		return;
	flow->real_port = port;

	__u32 *has_real_ports = real_ports_flag();
	if (has_real_ports)
		*has_real_ports = 1;
}

// Returns whether a segment that matches an alias opens a new connection instead. A client may use a real port again
// as soon as its socket has closed, while the server still has the alias.
static __always_inline int reuses_real_port(const struct tuple *on_wire, const struct alias *alias,
					    const struct segment *s)
{
	if ((s->flags & (SYN | ACK)) != SYN)
		return 0;
	struct tuple socket = *on_wire;
	socket.local_port = alias->local_port;
	socket.remote_port = alias->remote_port;

	const struct flow *flow = bpf_map_lookup_elem(&volur_flows, &socket);
	if (flow)
		return flow->real_port == on_wire->remote_port && flow->isn != s->seq;
	return !bpf_map_lookup_elem(&volur_way_sets, &socket);
}

// Returns whether an outgoing segment is a placed connection's SYN that should go with the socket's own port.
static __always_inline int should_give_up_placement(const struct tuple *tuple, const struct flow *flow,
						    const struct segment *s)
{
	return (s->flags & (SYN | ACK)) == SYN && is_placed(tuple, flow) &&
	       flow->earlier_sent + flow->leg.sent >= MAX_PLACED_SYNS && is_rerouting_on() &&
	       !bpf_map_lookup_elem(&volur_aliases, tuple);
}

// Starts a placed connection afresh with the socket's own port. Returns the new flow, or NULL if the map is full.
//
// A server that has had none of the earlier SYNs, or has no programs, takes that for another connection. So the old
// aliases go, or the socket might accept a late SYN-ACK. Any other server goes on by the real port.
static __always_inline struct flow *give_up_placement(const struct tuple *tuple, struct flow *flow, __u64 now)
{
	struct tuple on_wire = *tuple;
	on_wire.local_port = flow->base_port;
	bpf_map_delete_elem(&volur_aliases, &on_wire);

	const struct way_set *set = bpf_map_lookup_elem(&volur_way_sets, tuple);
	if (set && set->isn == flow->isn) {
#pragma unroll
		for (int i = 0; i < WAYS; i++) {
			on_wire.local_port = set->ways[i].port;
			bpf_map_delete_elem(&volur_aliases, &on_wire);
		}
		bpf_map_delete_elem(&volur_way_sets, tuple);
	}
	return open_flow(tuple, flow, ROLE_CLIENT, flow->isn, now);
}
