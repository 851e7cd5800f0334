//go:build ignore

// SPDX-License-Identifier: MIT OR GPL-2.0
// Data Center TCP, from RFC 8257, for kernels that were built without it.

#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "Dual MIT/GPL";

// The kernel's structs are declared with only the fields that are used.
// The loader finds each field in the running kernel by its name (CO-RE).
#define KERNEL __attribute__((preserve_access_index))

struct sock {
	int unused;
} KERNEL;

struct inet_connection_sock {
	struct {
		__u8 pending;
	} KERNEL icsk_ack;
	__u64 icsk_ca_priv[13];
} KERNEL;

struct tcp_sock {
	struct inet_connection_sock inet_conn;
	__u32 snd_una;
	__u32 snd_nxt;
	__u32 rcv_nxt;
	__u32 snd_cwnd;
	__u32 snd_ssthresh;
	__u8 ecn_flags;
} KERNEL;

struct tcp_congestion_ops {
	void (*init)(struct sock *);
	__u32 (*ssthresh)(struct sock *);
	void (*cong_avoid)(struct sock *, __u32, __u32);
	void (*set_state)(struct sock *, __u8);
	void (*cwnd_event)(struct sock *, __u32);
	void (*in_ack_event)(struct sock *, __u32);
	__u32 (*undo_cwnd)(struct sock *);
	char name[16];
	__u32 flags;
};

extern void tcp_reno_cong_avoid(struct sock *, __u32, __u32) __ksym;
extern __u32 tcp_reno_undo_cwnd(struct sock *) __ksym;

// The kernel's constants, and where each group is used.
enum { EVENT_LOSS = 3, EVENT_NO_CE = 4, EVENT_CE = 5 }; // the argument of cwnd_event
enum { STATE_RECOVERY = 3 };                            // the argument of set_state
enum { ACK_HAS_ECE = 4 };                               // the argument of in_ack_event
enum { SEND_ECE = 4 };                                  // tcp_sock.ecn_flags
enum { ACK_IS_DELAYED = 2, ACK_AT_ONCE = 16 };          // icsk_ack.pending
enum { ANY_NAMESPACE = 1, NEEDS_ECN = 2 };              // tcp_congestion_ops.flags

// Alpha is in units of 1/2^20, and the gain g is 1/16.
#define ALPHA_BITS 20
#define GAIN_BITS 4

// A connection's variables, from sections 3.2 and 3.3 of the RFC.
struct dctcp {
	// The estimate of the share of bytes that meet congestion.
	__u32 alpha;
	// The sequence number at which the current observation window ends.
	__u32 window_end;
	// The bytes acknowledged in this window, and those of them whose ACK had ECE.
	__u32 bytes_acked;
	__u32 bytes_marked;
	// snd_una at the last ACK, and rcv_nxt at the last data segment.
	__u32 acked_up_to;
	__u32 received_up_to;
	// Whether the last data segment had a CE mark.
	__u32 ce;
};

// Each hook gets its arguments as an array of words. The first is the socket.
#define HOOK(type, name) SEC("struct_ops") type name(__u64 *args)
#define TCP ((struct tcp_sock *)args[0])

static __always_inline struct dctcp *state_of(struct tcp_sock *tcp)
{
	return (struct dctcp *)tcp->inet_conn.icsk_ca_priv;
}

static __always_inline __u32 at_least_two(__u32 segments)
{
	return segments < 2 ? 2 : segments;
}

HOOK(void, dctcp_init)
{
	struct tcp_sock *tcp = TCP;
	struct dctcp *d = state_of(tcp);
	d->alpha = 1 << ALPHA_BITS;
	d->acked_up_to = tcp->snd_una;
	d->window_end = d->acked_up_to;
	d->received_up_to = tcp->rcv_nxt;
	d->ce = 0;
	d->bytes_marked = 0;
	d->bytes_acked = 0;
}

// Section 3.3: once a window, alpha moves towards the share of bytes that were marked.
HOOK(void, dctcp_acked)
{
	struct tcp_sock *tcp = TCP;
	struct dctcp *d = state_of(tcp);
	__u32 bytes = tcp->snd_una - d->acked_up_to;
	d->acked_up_to = tcp->snd_una;
	d->bytes_acked += bytes;
	if (args[1] & ACK_HAS_ECE)
		d->bytes_marked += bytes;

	if ((__s32)(tcp->snd_una - d->window_end) <= 0 || !d->bytes_acked)
		return;
	__u32 marked_share = ((__u64)d->bytes_marked << ALPHA_BITS) / d->bytes_acked;
	d->alpha += (marked_share >> GAIN_BITS) - (d->alpha >> GAIN_BITS);
	d->window_end = tcp->snd_nxt;
	d->bytes_marked = 0;
	d->bytes_acked = 0;
}

// Section 3.3: on ECE, the window shrinks by the fraction alpha / 2.
HOOK(__u32, dctcp_ssthresh)
{
	struct tcp_sock *tcp = TCP;
	__u64 reduction = (__u64)tcp->snd_cwnd * state_of(tcp)->alpha >> (ALPHA_BITS + 1);
	return at_least_two(tcp->snd_cwnd - reduction);
}

// Section 3.5: a loss halves the window, as in conventional TCP.
static __always_inline void halve(struct tcp_sock *tcp)
{
	tcp->snd_ssthresh = at_least_two(tcp->snd_cwnd / 2);
}

HOOK(void, dctcp_state)
{
	if ((__u8)args[1] == STATE_RECOVERY)
		halve(TCP);
}

// Section 3.2: each ACK tells whether the segments that it covers were marked. So when the marking changes, any
// delayed ACK is sent with the old state, and the new segment is acknowledged at once.
static __always_inline void echo_ce(struct tcp_sock *tcp, __u32 ce)
{
	struct dctcp *d = state_of(tcp);
	if (ce != d->ce) {
		if (tcp->inet_conn.icsk_ack.pending & ACK_IS_DELAYED) {
			tcp->ecn_flags = (tcp->ecn_flags & ~SEND_ECE) | (d->ce ? SEND_ECE : 0);
			bpf_tcp_send_ack(tcp, d->received_up_to);
		}
		tcp->inet_conn.icsk_ack.pending |= ACK_AT_ONCE;
	}
	d->ce = ce;
	d->received_up_to = tcp->rcv_nxt;
	tcp->ecn_flags = (tcp->ecn_flags & ~SEND_ECE) | (ce ? SEND_ECE : 0);
}

HOOK(void, dctcp_event)
{
	__u32 event = args[1];
	if (event == EVENT_CE || event == EVENT_NO_CE)
		echo_ce(TCP, event == EVENT_CE);
	else if (event == EVENT_LOSS)
		halve(TCP);
}

HOOK(void, dctcp_grow)
{
	tcp_reno_cong_avoid((struct sock *)args[0], args[1], args[2]);
}

HOOK(__u32, dctcp_undo)
{
	return tcp_reno_undo_cwnd((struct sock *)args[0]);
}

SEC(".struct_ops.link")
struct tcp_congestion_ops volur_dctcp = {
	.init = (void *)dctcp_init,
	.in_ack_event = (void *)dctcp_acked,
	.ssthresh = (void *)dctcp_ssthresh,
	.set_state = (void *)dctcp_state,
	.cwnd_event = (void *)dctcp_event,
	.cong_avoid = (void *)dctcp_grow,
	.undo_cwnd = (void *)dctcp_undo,
	.flags = ANY_NAMESPACE | NEEDS_ECN,
	.name = "dctcp",
};
