// SPDX-License-Identifier: MIT OR GPL-2.0
// The maps of the host programs.
//
// A new hostd takes over the maps of the programs that an earlier release left attached, and finds them by name.
// So the names that the kernel sees never change, and neither do the layouts in records.h.

#pragma once

#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

#include "records.h"

// The code calls these maps by what they hold. On the right is each one's fixed name in the kernel.
#define volur_way_sets volur_plans
#define volur_placements volur_places
#define volur_port_tables volur_fans
#define volur_port_table_requests volur_wants
#define volur_feedback volur_hints

// Declares a hash map. The loader sets its real size.
#define HASH_MAP(name, key_type, value_type)          \
	struct {                                      \
		__uint(type, BPF_MAP_TYPE_HASH);      \
		__uint(map_flags, BPF_F_NO_PREALLOC); \
		__uint(max_entries, 1024);            \
		__type(key, key_type);                \
		__type(value, value_type);            \
	} name SEC(".maps")

// The key is the tuple that the socket has.
HASH_MAP(volur_flows, struct tuple, struct flow);
HASH_MAP(volur_way_sets, struct tuple, struct way_set);

// The key is the tuple on the wire.
HASH_MAP(volur_aliases, struct tuple, struct alias);

// The key has 0 for the client's port.
HASH_MAP(volur_placements, struct tuple, struct placement);
HASH_MAP(volur_port_tables, struct tuple, struct port_table);

HASH_MAP(volur_feedback, struct feedback_key, struct congestion_feedback);

// The keys of the empty port tables that hostd is asked to fill.
struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 1 << 16);
} volur_port_table_requests SEC(".maps");

// The legs that have ended, until hostd fetches them.
struct {
	__uint(type, BPF_MAP_TYPE_QUEUE);
	__uint(max_entries, 16384);
	__type(value, struct ended_leg);
} volur_legs SEC(".maps");

// The probes that have arrived, by the ID of their batch.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 16384);
	__type(key, __u32);
	__type(value, struct arrivals);
} volur_probes SEC(".maps");

// Each probe that has arrived, until hostd fetches it.
struct {
	__uint(type, BPF_MAP_TYPE_QUEUE);
	__uint(max_entries, 32768);
	__type(value, struct probe_arrival);
} volur_arrived SEC(".maps");

// Declares a map that holds one value, at key 0.
#define SINGLE_VALUE_MAP(name, value_type)        \
	struct {                                  \
		__uint(type, BPF_MAP_TYPE_ARRAY); \
		__uint(max_entries, 1);           \
		__type(key, __u32);               \
		__type(value, value_type);        \
	} name SEC(".maps")

SINGLE_VALUE_MAP(volur_status, struct status);
SINGLE_VALUE_MAP(volur_reroute, __u32);
SINGLE_VALUE_MAP(volur_balancing, struct balancing);
// Whether any server has ever accepted a real port. See placed.h.
SINGLE_VALUE_MAP(volur_announced, __u32);

// Adds 1 to a counter of struct status.
#define COUNT(field)                                                               \
	do {                                                                       \
		__u32 zero = 0;                                                    \
		struct status *status = bpf_map_lookup_elem(&volur_status, &zero); \
		if (status)                                                        \
			__sync_fetch_and_add(&status->field, 1);                   \
	} while (0)

// Returns whether a stall moves a connection.
static __always_inline int is_rerouting_on(void)
{
	__u32 zero = 0;
	__u32 *on = bpf_map_lookup_elem(&volur_reroute, &zero);
	return on && *on;
}

static __always_inline const struct balancing *balancing_settings(void)
{
	__u32 zero = 0;
	return bpf_map_lookup_elem(&volur_balancing, &zero);
}
