#!/bin/sh
# Measures what tags and hints take from the packet rate in memory.
# Usage: sudo VOLUR=bin/volur examples/balancing/tag_cost.sh
exec "${VOLUR:-volur}" bench suite tags --repeat 9 --duration 1s
