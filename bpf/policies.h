// SPDX-License-Identifier: MIT OR GPL-2.0
// The ways to choose a flowlet's path. Each is a value of `volur up --balance`. flowlet.h says what
// a policy is given, and docs/balancing.md how to add one.

// A random path (Vanini et al., NSDI 2017).
POLICY(letflow)
{
	return any_of(c->usable);
}

// The least congested, as the ToR has it. Of equals the present one is kept.
POLICY(volur)
{
	const struct hint *hint = hint_for(c);
	if (!hint)
		return c->present;
	__u64 ties = hint->ties & c->usable;
	if (has(ties, c->present))
		return c->present;
	return ties ? any_of(ties) : hint->other;
}
