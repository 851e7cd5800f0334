// SPDX-License-Identifier: MIT OR GPL-2.0
// What a balancing policy is given, and the functions that it may call.
//
// A path is a number below PATHS. A set of paths is a 64-bit word with a bit for each.

#pragma once

#include "clock.h"
#include "feedback.h"
#include "records.h"

#define NO_PATH PATHS

// What a policy is given at the start of a flowlet.
struct choice {
	// The paths that are routed and cross no suspect. A suspect that no path avoids does not count.
	__u64 usable;
	// CLOCK_MONOTONIC, in nanoseconds.
	__u64 now;
	// The path of the connection's last flowlet, or NO_PATH.
	__u32 present;
	// The connection's state and counts.
	const struct flow *flow;

	// The rest is for feedback_for.
	const struct balancing *settings;
	struct feedback_key feedback_key;
	int is_syn;
	int wants_query;
};

// A policy returns a path. If that path is not usable, as NO_PATH never is, the flowlet takes a random usable path.
typedef __u32 (*policy)(struct choice *);

static __always_inline int has_path(__u64 paths, __u32 path)
{
	return path < PATHS && paths >> path & 1;
}

// Returns the ToR's latest feedback about the destination rack, or NULL if there is none or it is too old.
// It also has a query sent with each SYN, and when the feedback and the last query are older than the flowlet gap.
static __always_inline const struct congestion_feedback *feedback_for(struct choice *c)
{
	struct congestion_feedback *feedback = feedback_entry(&c->feedback_key);
	if (!feedback)
		return NULL;

	if (c->is_syn || (since(feedback->received_at, c->now) > c->settings->gap &&
			  since(feedback->asked_at, c->now) > c->settings->gap)) {
		feedback->asked_at = c->now;
		c->wants_query = 1;
	}

	// An entry without ties is empty, or says that no path is routed.
	return feedback->ties && since(feedback->received_at, c->now) < c->settings->max_feedback_age ? feedback : NULL;
}

// Draws a path from a set that is not empty. It is a global function so that the verifier walks its loop only once.
__noinline __u32 random_path(__u64 paths)
{
	// Skip a random number of the bits that are set, and find the next by halving. The number of rounds must be
	// constant, or the verifier of Linux 6.1 cannot tell that the loop ends.
	__u32 skipped = (__u64)bpf_get_prandom_u32() * __builtin_popcountll(paths) >> 32;
	__u32 path = 0;
	for (__u32 half = PATHS / 2; half; half /= 2) {
		__u32 in_lower_half = __builtin_popcountll(paths & ((1ULL << half) - 1));
		if (skipped >= in_lower_half) {
			skipped -= in_lower_half;
			paths >>= half;
			path += half;
		}
	}
	return path;
}
