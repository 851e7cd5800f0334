version: 1
name: balance-symmetric
description: Flow completion times under each balancing method. All uplinks are alike, so wcmp would be ecmp.
topology: paper-lb
lab: {scale: 1700, keep_awake: true, congestion: dctcp, balance: $balance, reroute: false, probes: 0}
seed: 8100
repeats: 5
duration: 18.7s
warmup: 3.4s
drain: 5.1s
workload: {sizes: enterprise, shrink: 40, load: $load, load_of: uplinks, pattern: cross-rack, connections: persistent}
localize: {methods: []}
sweep:
  balance: [ecmp, conga, volur]
  load: [20%, 40%]
expect:
  - {that: fct_mean <= 1.05, where: {balance: volur}, against: {balance: conga}, each: true}
  - faithful = 1
