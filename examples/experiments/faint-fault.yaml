version: 1
name: faint-fault
description: A random link loses 0.1%, judged after 60 s.
topology: paper
lab: {scale: 125, congestion: dctcp, avoid: false}
seed: 3000
repeats: 30
duration: 60s
drain: 0s
workload: {sizes: websearch, shrink: 10, load: 40%}
faults:
  - {at: 0s, random: link, loss: 0.1%}
localize: {window: 60s, paper_threshold: 0.05%}
expect:
  - precision >= 0.95
  - recall >= 0.95
