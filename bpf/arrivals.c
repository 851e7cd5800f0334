//go:build ignore

// SPDX-License-Identifier: MIT OR GPL-2.0
// Logs the time at which each packet enters a TAP device, which a TAP does not tell its reader.
//
// This is the TAP's filter program. It runs after any qdisc, just before the packet is queued for the reader, so
// the log and the queue hold the same packets in the same order.

#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "Dual MIT/GPL";

// The entries of a log. It is a power of two.
#define LOG_SIZE 1024

// One program serves all TAPs, since loading one for each would dominate start-up. The loader sets these.
volatile const __u32 first_ifindex;
volatile const __u32 queues_per_device;

struct arrival {
	// CLOCK_MONOTONIC, in nanoseconds.
	__u64 time;
	__u32 length;
	// The wire-size segments that the packet stands for.
	__u32 segments;
};

// The log of one queue. The queue's qdisc lets one CPU in at a time, so there is one writer.
// Each side's fields have a cache line to themselves.
struct arrival_log {
	// The program writes these. missed counts the segments that it dropped because the log was full.
	__u64 missed;
	__u32 written;
	__u8 writer_padding[52];

	// The reader writes this. The program may log until written reaches it, so a new log takes no packets.
	__u32 limit;
	__u8 reader_padding[60];

	struct arrival entries[LOG_SIZE];
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__type(key, __u32);
	__type(value, struct arrival_log);
	__uint(max_entries, 1); // The loader sets the real size.
} logs SEC(".maps");

// Returns the bytes of the packet to keep, as socket filters do.
SEC("socket")
int volur_arrival(struct __sk_buff *skb)
{
	__u32 slot = (skb->ifindex - first_ifindex) * queues_per_device + skb->queue_mapping;
	struct arrival_log *log = bpf_map_lookup_elem(&logs, &slot);
	if (!log)
		return 0;

	__u32 segments = skb->gso_size && skb->gso_segs ? skb->gso_segs : 1;
	__u32 written = log->written;
	if (written == *(volatile __u32 *)&log->limit) {
		log->missed += segments;
		return 0;
	}

	struct arrival *entry = &log->entries[written & (LOG_SIZE - 1)];
	entry->time = bpf_ktime_get_ns();
	entry->length = skb->len;
	entry->segments = segments;

	// The reader uses an entry only after it has read the packet from the TAP, whose lock orders these stores.
	asm volatile("" ::: "memory");
	log->written = written + 1;
	return skb->len;
}
