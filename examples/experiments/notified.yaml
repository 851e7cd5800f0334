version: 1
name: notified
description: The time from a silent fault of 5% or more until the hosts hear it named. They then steer round it.
topology: paper
lab: {scale: 125, congestion: dctcp}
seed: 6100
same_seeds: false
repeats: 5
duration: 8s
drain: 0s
workload: {sizes: websearch, shrink: 30, load: 40%}
faults:
  - {at: 2s..3s, random: $kind, loss: $loss}
localize: {window: 5s}
sweep:
  kind: [link, switch, route]
  loss: [5%, 5%..100%]
expect:
  - notified < 3s
