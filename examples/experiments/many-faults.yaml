version: 1
name: many-faults
description: From 2 to 10 silent faults at once, of random kinds and losses, judged after 10 s.
topology: paper
lab: {scale: 150, congestion: dctcp, avoid: false}
seed: 2100
same_seeds: false
repeats: 7
duration: 11s
drain: 0s
workload: {sizes: websearch, shrink: 30, load: 40%}
faults:
  - {at: 1s, random: any, count: $faults, loss: 1%..100%}
sweep:
  faults: [2, 4, 6, 8, 10]
expect:
  - precision >= 0.98
  - recall >= 0.95
