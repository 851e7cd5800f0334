version: 1
name: frr
description: >
  Every switch is a Linux router under FRR, and a link silently drops everything.
  Flows wait for the protocol's hold time, unless the hosts move them first.
topology: leafspine:3,2,2
lab:
  scale: 50
  linux: "*"
  routing: external
  router_command: ../frr/frr.py $protocol
  reroute: $reroute
duration: 6s
drain: 10s
workload: {sizes: 20KB, load: 10%, pattern: cross-rack}
faults:
  - {at: 1s, link: [leaf1, spine1], blackhole: true}
sweep:
  protocol: [bgp, ospf]
  reroute: [true, false]
expect:
  - false_alarms <= 0
  - fct_p99 < 5s
