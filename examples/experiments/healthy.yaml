version: 1
name: healthy
description: Ten minutes without a fault, at a load and with incasts that overflow queues.
topology: paper
lab: {scale: 400, congestion: dctcp}
seed: 7100
duration: 10m
drain: 0s
workload:
  - {sizes: websearch, shrink: 10, load: 70%}
  - {sizes: 20KB, pattern: incast, fan_in: 32, load: 5%}
localize: {window: 60s}
expect:
  - false_alarms = 0
