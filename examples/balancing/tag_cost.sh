#!/bin/sh
# Measures how much congestion tags and congestion feedback lower the in-memory packet rate.
# Usage: sudo VOLUR=bin/volur examples/balancing/tag_cost.sh
exec "${VOLUR:-volur}" bench suite tags --repeat 9 --duration 1s
