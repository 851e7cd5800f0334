version: 1
name: one-fault
description: One silent fault of each kind in a random place, from 1% to 100% loss, judged after 10 s.
topology: paper
# Hosts do not steer round suspects, so that every method sees the fault for the whole window.
lab: {scale: 125, congestion: dctcp, avoid: false}
seed: 1100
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
  - precision >= 0.99
  - recall >= 0.99
