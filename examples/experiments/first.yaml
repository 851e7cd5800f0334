version: 1
name: first
description: A link of a small fat tree silently loses packets. Is it named, and how soon do the hosts hear?
topology: fattree:4
lab: {scale: 100, congestion: dctcp}
duration: 10s
drain: 1s
workload: {sizes: websearch, shrink: 30, load: 40%}
faults:
  - {at: 1s, link: [agg1, core1], loss: $loss}
sweep:
  loss: [10%, 100%]
expect:
  - precision = 1
  - recall = 1
