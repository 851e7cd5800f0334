version: 1
name: balance-asymmetric-heavy
description: The highest load of balance-asymmetric, which needs a higher scale. In the model it lasts as long.
topology: paper-lb-asym
lab: {scale: 2700, keep_awake: true, congestion: dctcp, balance: $balance, reroute: false, probes: 0}
seed: 8000
repeats: 5
duration: 29.7s
warmup: 5.4s
drain: 8.1s
workload: {sizes: enterprise, shrink: 40, load: $load, load_of: uplinks, pattern: cross-rack, connections: persistent}
localize: {methods: []}
sweep:
  balance: [ecmp, wcmp, letflow, conga, volur]
  load: [80%]
expect:
  - {that: fct_mean <= 1.05, where: {balance: volur}, against: {balance: conga}, each: true}
  - {that: fct_mean < 1, where: {balance: volur, load: 80%}, against: {balance: ecmp}, surely: true}
  - faithful = 1
