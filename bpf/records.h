// SPDX-License-Identifier: MIT OR GPL-2.0
// The records that the host programs and hostd share through maps. Ports and flow labels are in host byte order.
//
// The layouts are fixed, because a new hostd takes over the maps that an earlier release has filled. See maps.h.

#pragma once

#include <linux/types.h>

// The ways in a way set.
#define WAYS 4
#define PLACEMENT_PORTS 256
// The most paths between two racks, as in package balance.
#define PATHS 64

// A TCP connection as one end sees it. IPv4 addresses are mapped into IPv6.
struct tuple {
	__u8 local[16];
	__u8 remote[16];
	__u16 local_port;
	__u16 remote_port;
};

// The header fields that select a connection's paths in both directions.
struct way {
	// The client's port on the wire.
	__u32 port;
	// The client's port in the packets that we receive, or 0 if it is the same.
	__u32 port_in;
	// The IPv6 flow label that we send, or 0 to leave it to the kernel.
	__u32 label_out;
	// The IPv6 flow label that the other end sends.
	__u32 label_in;
};

// The ways that both ends of a connection have agreed on. hostd writes it.
struct way_set {
	// The sequence number of the client's SYN. It keeps a later connection with the same tuple from using the set.
	__u32 isn;
	// When the serial changes, the connection moves to the first way.
	__u32 serial;
	__u32 count;
	// The way to use, and then the backup paths.
	struct way ways[WAYS];
	// More ports that the other end may still use. Only hostd reads them.
	__u16 kept_ports[2 * WAYS];
};

// The packets that a connection has sent in a row by one way. The counters wrap.
struct leg {
	// The first leg is 1, so 0 means that nothing has been sent.
	__u32 serial;
	struct way way;
	// All packets, including pure ACKs.
	__u32 segments;
	// The packets that need an ACK: data, SYN and FIN.
	__u32 sent;
	// The retransmissions of what was first sent on this leg.
	__u32 resent;
	// The retransmissions of what was first sent on an earlier leg.
	__u32 resent_from_earlier;
};

// Which end of a connection this host is. That is unknown if the programs did not see the SYN.
enum role { ROLE_UNKNOWN, ROLE_CLIENT, ROLE_SERVER };

// The steps of a connection's close, as bits. A reset counts only until the socket sends something else.
enum closing { FIN_SENT = 1, FIN_ACKED = 2, FIN_RECEIVED = 4, RESET_SENT = 8, RESET_RECEIVED = 16 };

// The state of one end of a connection. The programs write it, and hostd reads and deletes it.
// Times are CLOCK_MONOTONIC, in nanoseconds.
struct flow {
	// When the programs began to track the connection.
	__u64 opened;
	// When a packet last passed in either direction.
	__u64 active;
	// When the wait for the next ACK began.
	__u64 waiting_since;
	// When a packet last arrived by the current way, or when the connection took that way.
	__u64 way_alive_at;
	// When the connection last took another way, or left a path because of a stall.
	__u64 moved_at;
	// When the last packet was sent. Only a balanced connection sets it.
	__u64 sent_at;
	// The paths on which a balanced connection has lately stalled, as a bit for each.
	__u64 stalled_paths;

	// The totals of the legs that have ended, for a hostd that starts after the connection.
	__u64 earlier_segments;
	__u64 earlier_sent;
	__u64 earlier_resent;

	// The current leg and the current way.
	struct leg leg;
	struct way way;

	// The sequence number of the client's SYN.
	__u32 isn;
	// The sequence number after the highest that we have sent, like TCP's SND.NXT.
	__u32 sent_up_to;
	// The first sequence number that the other end has not acknowledged, like TCP's SND.UNA.
	__u32 acked;
	// The first sequence number that the current leg sent.
	__u32 leg_start;
	// The flow label of the last packet received.
	__u32 label_received;
	// The serial of the way set that the connection uses, or 0.
	__u32 way_set_serial;
	// The retransmissions that the other end reported as duplicates, by D-SACK. It wraps.
	__u32 spurious_resent;
	// The retransmissions that are put down to congestion, as an ACK next to them had ECE. It wraps.
	__u32 congestion_resent;
	// How many times a policy has chosen the path.
	__u32 flowlets;

	// The rewritten port that balancing gave the last packet sent, or 0.
	__u16 rewritten_port;
	// The rewritten port that the other end's balancing gave the last packet received, or 0.
	__u16 rewritten_port_in;
	// The client's port as the server's socket sees it.
	__u16 base_port;

	// An enum role.
	__u8 role;
	// The bits of enum closing.
	__u8 closing;
	// The position of the current way in the way set, or PLAIN_WAY.
	__u8 way_index;
	// After a stall, 1 plus the index of the way that was left. It is 0 once a packet arrives by the new way.
	__u8 moved_from;
	// After a move is undone, 1 plus the index of the way that was given up. Otherwise it is 0.
	__u8 undone_way;
	// Whether a keepalive or a window probe is unanswered.
	__u8 keepalive_pending;
	// Whether the other end has acknowledged anything.
	__u8 peer_has_acked;
	// Whether data has arrived by the current way since we last sent a packet.
	__u8 data_since_send;
	// Whether the last ACK had ECE, which echoes a congestion mark.
	__u8 last_ack_had_ece;
	// The retransmissions since the last ACK, if that ACK had no ECE. The next ACK decides their cause.
	__u8 unclassified_resent;
	// The path of the current flowlet.
	__u8 path;
	// The stalls since the other end last answered. A balanced connection counts its SYNs too.
	__u8 attempts;
	// Whether a balanced connection has sent any payload.
	__u8 has_sent_data;
	// Whether the other end has said that it is stalled. Our ACKs may then be what is lost.
	__u8 peer_stalled;

	// At a server, the port that the client's socket has, if that is not the base port. Otherwise it is 0.
	__u16 real_port;
	// The low bits of the sequence number that last arrived by the plain way, while that was not in the way set.
	__u16 plain_seq;
};

// A leg that its connection has left, queued for hostd.
struct ended_leg {
	// When the connection opened. It tells apart connections with the same tuple.
	__u64 opened;
	struct tuple tuple;
	struct leg leg;
	__u32 role;
};

// The ports that the local socket has, for a tuple on the wire in which the client's port is rewritten.
struct alias {
	__u16 local_port;
	__u16 remote_port;
	// The sequence number after the last segment that arrived with that tuple. The programs write it.
	__u32 next_seq;
};

// The ports that new connections to one address and port use on the wire, in turn.
struct placement {
	__u32 count;
	// Counts the ports tried, and so says whose turn it is.
	__u32 next;
	// Whether hostd made the placement to avoid suspects. It then applies only to ephemeral ports,
	// since an application has chosen any other port on purpose.
	__u32 avoids_suspects;
	__u16 ports[PLACEMENT_PORTS];
};

// A rewritten port for each path, for one host, remote address and server's port.
// The programs add an empty table, and hostd fills it.
struct port_table {
	// The paths that flowlets may take, as a bit for each.
	__u64 usable;
	// When a packet last needed the table. The programs write it.
	__u64 last_used;
	// Whether hostd has filled the table.
	__u32 is_filled;
	__u16 ports[PATHS];
};

// A local host and a destination rack.
struct feedback_key {
	// The host's IPv4 address.
	__u32 host;
	// The number of the rack's block of addresses.
	__u32 rack;
};

// What a host's ToR last said about the paths to a destination rack.
struct congestion_feedback {
	// When the feedback arrived.
	__u64 received_at;
	// When the host last sent a query for it.
	__u64 asked_at;
	// The least congested paths, or some of them, as a bit for each.
	__u64 ties;
	// One of the least congested paths.
	__u32 best;
	// The least congested path that begins with another uplink than the best does.
	__u32 other;
};

// The settings for flowlets. hostd writes them. Times are in nanoseconds, and multiplied by the lab's scale.
struct balancing {
	// The idle time after which a new flowlet begins.
	__u64 gap;
	// Congestion feedback is ignored once it is this old.
	__u64 max_feedback_age;
	// The host bits in a rack's block of IPv4 addresses, or 0 until hostd knows the topology.
	__u32 block_bits;
};

// What has arrived of one batch of probes.
struct arrivals {
	// One more than the highest probe number seen, so at least this many were sent.
	__u32 min_sent;
	// The probes that arrived intact.
	__u32 count;
};

// One probe that has arrived intact.
struct probe_arrival {
	__u64 at;
	__u32 batch;
	// The probe's number within its batch.
	__u16 number;
	// Whether it had a CE mark.
	__u16 is_marked;
};

// The programs' counters.
struct status {
	// Connections that the programs began to track.
	__u64 opened;
	// Packets of connections for which the map of flows had no room.
	__u64 untracked;
	// New connections that found no free port in their placement.
	__u64 unplaced;
	// Ended legs for which the queue had no room.
	__u64 legs_lost;
	// Moves made because of a stall.
	__u64 moves;
	// Moves that were undone because the old way answered first.
	__u64 moves_undone;
	// Queries sent to the ToR.
	__u64 queries;
	// Packets for whose port table the map had no room.
	__u64 port_tables_full;
};
