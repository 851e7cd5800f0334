version: 1
name: reboot
description: >
  An aggregation or core switch silently loses 10% while another aggregation switch reboots,
  with each kind of hashing, and with and without the hosts hearing of the reboot.
topology: paper
lab: {scale: 150, congestion: dctcp, avoid: false, group: $hashing, dissemination: $dissemination}
seed: 4000
repeats: 30
duration: 10s
drain: 0s
workload: {sizes: websearch, shrink: 30, load: 40%}
faults:
  - {at: 0s, random: switch, among: [agg*, core*], loss: 10%}
  # The rebooting switch is still down when the localisation methods are scored.
  - {at: 1s..3s, random: switch, among: agg*, reboot: true, for: 10s}
sweep:
  dissemination: [true, false]
  hashing: [modulo, resilient]
expect:
  - {that: precision >= 0.98, where: {dissemination: true}, each: true}
  - {that: recall >= 0.98, where: {dissemination: true}, each: true}
