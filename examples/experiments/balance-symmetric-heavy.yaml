version: 1
name: balance-symmetric-heavy
description: The higher loads of balance-symmetric, which need a higher scale. In the model they last as long.
topology: paper-lb
lab: {scale: 3200, keep_awake: true, congestion: dctcp, balance: $balance, reroute: false, probes: 0}
seed: 8100
repeats: 5
duration: 35.2s
warmup: 6.4s
drain: 9.6s
workload: {sizes: enterprise, shrink: 40, load: $load, load_of: uplinks, pattern: cross-rack, connections: persistent}
localize: {methods: []}
sweep:
  balance: [ecmp, conga, volur]
  load: [60%, 80%]
expect:
  - {that: fct_mean <= 1.05, where: {balance: volur}, against: {balance: conga}, each: true}
  - faithful = 1
