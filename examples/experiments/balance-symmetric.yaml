version: 1
name: balance-symmetric
description: Flow completion times under each way to balance. All uplinks are alike, so wcmp would be ecmp.
topology: paper-lb
lab: {scale: 2000, congestion: dctcp, balance: $balance, reroute: false, probes: 0}
seed: 8100
repeats: 5
duration: 22s
warmup: 4s
drain: 6s
workload: {sizes: enterprise, shrink: 40, load: $load, load_of: uplinks, pattern: cross-rack, connections: persistent}
localize: {methods: []}
sweep:
  balance: [ecmp, conga, volur]
  load: [20%, 40%, 60%, 80%]
expect:
  - {that: fct_mean <= 1.05, where: {balance: volur}, against: {balance: conga}, each: true}
  - faithful = 1
