version: 1
name: balance-asymmetric
description: Flow completion times under each balancing method, where a third of the uplinks have half the rate.
topology: paper-lb-asym
lab: {scale: 2000, keep_awake: true, congestion: dctcp, balance: $balance, reroute: false, probes: 0}
seed: 8000
repeats: 5
duration: 22s
warmup: 4s
drain: 6s
workload: {sizes: enterprise, shrink: 40, load: $load, load_of: uplinks, pattern: cross-rack, connections: persistent}
localize: {methods: []}
sweep:
  balance: [ecmp, wcmp, letflow, conga, volur]
  load: [20%, 40%, 60%]
expect:
  - {that: fct_mean <= 1.05, where: {balance: volur}, against: {balance: conga}, each: true}
  - {that: fct_mean < 1, where: {balance: volur, load: 60%}, against: {balance: ecmp}, surely: true}
  - faithful = 1
