// SPDX-License-Identifier: MIT OR GPL-2.0
// Other names for what policy.h offers. Released manuals teach them, so users' policies must still compile with them.
// Only policies.h includes this file, and host.c includes policies.h last, so the macros touch no other code.

#pragma once

#include "policy.h"

#define hint congestion_feedback
#define hint_for feedback_for
#define any_of random_path
#define has has_path

// The counts in c->flow.
#define needless spurious_resent
#define excused congestion_resent
#define inherited resent_from_earlier
