version: 1
name: balance-fault
description: One silent fault in a random place, while hosts steer flowlets by congestion and round what is suspected.
topology: paper-lb-asym
lab: {scale: 2000, keep_awake: true, congestion: dctcp, balance: volur}
seed: 8200
same_seeds: false
repeats: 3
duration: 15s
drain: 0s
workload: {sizes: enterprise, shrink: 40, load: 40%, load_of: uplinks, pattern: cross-rack, connections: persistent}
faults:
  - {at: 1s, random: $kind, loss: $loss}
sweep:
  kind: [link, switch]
  loss: [2%, 20%]
expect:
  - precision = 1
  - recall = 1
