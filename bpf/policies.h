// SPDX-License-Identifier: MIT OR GPL-2.0
// The policies that choose a flowlet's path. Each is a value of `volur up --balance`.
// policy.h says what a policy is given, and docs/balancing.md says how to add one.

#pragma once

#include "egress.h"
#include "policy.h"
#include "policy_compat.h"

// Takes a random path (Vanini et al., NSDI 2017).
POLICY(letflow)
{
	return random_path(c->usable);
}

// Takes the least congested path, by the ToR's feedback. It keeps the present path if that is among the best.
POLICY(volur)
{
	const struct congestion_feedback *feedback = feedback_for(c);
	if (!feedback)
		return c->present;

	__u64 best_usable = feedback->ties & c->usable;
	if (has_path(best_usable, c->present))
		return c->present;
	return best_usable ? random_path(best_usable) : feedback->other;
}
