// SPDX-License-Identifier: MIT OR GPL-2.0
// Arithmetic on times, which are in nanoseconds.

#pragma once

#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

#define MILLISECOND 1000000ULL

// Returns the time that has passed. It is 0 if another CPU has stored a time later than our reading of the clock.
static __always_inline __u64 since(__u64 then, __u64 now)
{
	return now > then ? now - then : 0;
}
