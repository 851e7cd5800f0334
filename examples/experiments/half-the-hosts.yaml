version: 1
name: half-the-hosts
description: One silent fault of each kind, while a random half of the hosts have no hostd.
topology: paper
lab: {scale: 125, congestion: dctcp, avoid: false, without_hostd: 50%}
seed: 5000
same_seeds: false
repeats: 3
duration: 11s
drain: 0s
workload: {sizes: websearch, shrink: 30, load: 40%}
faults:
  - {at: 1s, random: $kind, loss: $loss}
sweep:
  kind: [link, switch, route]
  loss: [1%, 5%, 20%, 100%]
expect:
  - precision >= 0.95
  - recall >= 0.9
