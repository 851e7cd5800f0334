// SPDX-License-Identifier: MIT OR GPL-2.0
// What the host programs and hostd share. Ports and labels are in host order.

#pragma once

#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

#define WAYS 4
#define PLACEMENT_PORTS 256
#define PATHS 64 // between two racks, as in package balance

// A connection as one end sees it. IPv4 addresses are mapped into IPv6.
struct tuple {
	__u8 local[16];
	__u8 remote[16];
	__u16 local_port;
	__u16 remote_port;
};

// The header fields that pick a connection's path there and back.
struct way {
	__u32 port;      // the client's, on the wire
	__u32 port_in;   // the same in what comes back, unless it is 0
	__u32 label_out; // 0 leaves it to the kernel
	__u32 label_in;
};

// The ways that both ends have agreed on. The first is to use, the rest are spares. Written by hostd.
struct plan {
	__u32 isn;    // of the client's SYN, so that a later connection with the tuple does not inherit it
	__u32 serial; // a new one sends the connection to the first way
	__u32 count;
	struct way ways[WAYS];
	__u16 kept[2 * WAYS]; // more ports that the other end may use; only hostd reads them
};

// What was sent by one way. The counters wrap.
struct leg {
	__u32 serial;
	struct way way;
	__u32 segments;  // all, pure ACKs too
	__u32 sent;      // those that want an ACK: data, SYN and FIN
	__u32 resent;    // of those, the ones sent before on this leg
	__u32 inherited; // and the ones sent before on an earlier leg
};

enum role { ROLE_UNKNOWN, ROLE_CLIENT, ROLE_SERVER };

enum closing { FIN_SENT = 1, FIN_ACKED = 2, FIN_HEARD = 4, RESET = 8 };

// Written by the programs. hostd reads and deletes. Times are CLOCK_MONOTONIC.
struct flow {
	__u64 opened;
	__u64 active;
	__u64 waiting_since; // for an ACK
	__u64 way_heard;     // when a packet last came by the present way, or that was taken
	__u64 moved;
	__u64 sent_at;    // if it is balanced
	__u64 stalled_on; // those paths, lately
	__u64 earlier_segments, earlier_sent, earlier_resent; // on legs that have ended, for a hostd that starts late
	struct leg leg;
	struct way way;
	__u32 isn;
	__u32 sent_up_to;
	__u32 acked;
	__u32 leg_start; // the first sequence number that the present leg sent
	__u32 label_heard;
	__u32 plan_serial;
	__u32 needless; // retransmissions that the other end says it had already; wraps
	__u32 excused;  // retransmissions amid ACKs that echo congestion; wraps
	__u32 flowlets;
	__u16 stand_in, stand_in_heard; // for the client's port, in the last packet each way, or 0
	__u16 base_port; // the client's port as the server's socket has it
	__u8 role;
	__u8 closing;
	__u8 index;    // of the present way in the plan
	__u8 on_trial; // the index that a stall moved it from, plus 1, until the new way is heard from
	__u8 refused;  // the index of a move that was undone, plus 1
	__u8 probing;  // a keepalive or window probe is unanswered
	__u8 heard;    // the other end has acknowledged something
	__u8 fed;      // data has come by the present way since we last sent
	__u8 marked;   // its last ACK echoed congestion
	__u8 unjudged; // retransmissions since then, unless it did
	__u8 path;     // of the present flowlet
	__u8 syns;     // sent
	__u8 has_sent_data;
	__u8 peer_stalled; // so our ACKs may be what is lost
};

struct ended_leg {
	__u64 opened;
	struct tuple tuple;
	struct leg leg;
	__u32 role;
};

// The ports that the sockets know, for a tuple on the wire.
struct alias {
	__u16 local_port;
	__u16 remote_port;
	__u32 next_seq; // what follows the last segment that came by it; the programs write this
};

// Ports for new connections to one address and port to use on the wire, in turn.
struct placement {
	__u32 count;
	__u32 next;
	__u32 is_detour; // then it is not for a port that a program has chosen, which is told by not being ephemeral
	__u16 ports[PLACEMENT_PORTS];
};

// For one host, address and server's port: a stand-in for the client's port that takes each path.
// The programs add an empty one, and hostd makes it.
struct fan {
	__u64 usable; // a bit for each path
	__u64 used;   // the programs write this
	__u32 is_made;
	__u16 ports[PATHS];
};

// A host by its IPv4 address, and a rack by the number of its block of addresses.
struct heading {
	__u32 host;
	__u32 rack;
};

// What a host's ToR has said of the paths to a rack.
struct hint {
	__u64 heard, asked;
	__u64 ties;  // the least congested, or some of them
	__u32 best;  // one of those
	__u32 other; // the least congested that begins with another link
};

// Written by hostd. Times are in nanoseconds, and scaled.
struct balancing {
	__u64 gap;
	__u64 age;        // of a hint that is no longer believed
	__u32 block_bits; // of the address plan; 0 until hostd knows that
};

// The probes of one order that have come, and one more than the highest number among them.
struct arrivals {
	__u32 reach;
	__u32 count;
};

struct status {
	__u64 opened;
	__u64 untracked; // packets of connections that the table had no room for
	__u64 unplaced;
	__u64 legs_lost;
	__u64 moves;
	__u64 moves_undone;
	__u64 queries;
	__u64 unfanned; // packets for which the table of fans had no room
};

#define TABLE(name, key_type, value_type)              \
	struct {                                       \
		__uint(type, BPF_MAP_TYPE_HASH);       \
		__uint(map_flags, BPF_F_NO_PREALLOC);  \
		__uint(max_entries, 1024); /* set when loading */ \
		__type(key, key_type);                 \
		__type(value, value_type);             \
	} name SEC(".maps")

TABLE(volur_flows, struct tuple, struct flow);
TABLE(volur_plans, struct tuple, struct plan);
TABLE(volur_aliases, struct tuple, struct alias);
TABLE(volur_places, struct tuple, struct placement); // by a tuple whose local port is 0
TABLE(volur_fans, struct tuple, struct fan);         // by a tuple whose client's port is 0
TABLE(volur_hints, struct heading, struct hint);

// The keys of new fans.
struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 1 << 16);
} volur_wants SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_QUEUE);
	__uint(max_entries, 16384);
	__type(value, struct ended_leg);
} volur_legs SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 16384);
	__type(key, __u32);
	__type(value, struct arrivals);
} volur_probes SEC(".maps");

#define SINGLE(name, value_type)                  \
	struct {                                  \
		__uint(type, BPF_MAP_TYPE_ARRAY); \
		__uint(max_entries, 1);           \
		__type(key, __u32);               \
		__type(value, value_type);        \
	} name SEC(".maps")

SINGLE(volur_status, struct status);
SINGLE(volur_reroute, __u32); // whether stalls move connections
SINGLE(volur_balancing, struct balancing);

#define COUNT(field)                                                                   \
	do {                                                                           \
		__u32 zero = 0;                                                        \
		struct status *status = bpf_map_lookup_elem(&volur_status, &zero);     \
		if (status)                                                            \
			__sync_fetch_and_add(&status->field, 1);                       \
	} while (0)
