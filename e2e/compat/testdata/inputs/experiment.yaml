version: 1
name: compat
description: Two short runs on two racks.
topology: leafspine:2,2,1
lab: {scale: 100, balance: ecmp, probes: 0, avoid: false}
warmup: 100ms
duration: 1s
drain: 10s
seed: 5
workload: {sizes: 4KB, load: 5%, pattern: cross-rack}
faults:
  - {at: 100ms, link: [leaf1, spine1], one_way: true, loss: $loss, match: dport=9}
  - {at: 100ms..500ms, random: switch, among: "spine*", loss: 1%..2%, match: dport=9, for: 200ms}
localize: {window: 5s}
sweep:
  loss: [1%, 2%]
expect:
  - flows > 0
  - {that: unfinished < 1000, each: true}
  - {that: flows < 1000, where: {loss: 1%}}
  - {that: offered < 1000, where: {loss: 1%}, against: {loss: 2%}}
