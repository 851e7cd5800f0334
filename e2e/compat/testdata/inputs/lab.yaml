# Two racks, joined by parallel links through x and by a Linux router y. It uses every key of a lab on one machine.
version: 1
name: compat
convergence: 20ms
defaults:
  link: {rate: 100Mbit, delay: 20us}
  switch: {group: resilient}
switches:
  - {name: s1, hash: {function: crc16, seed: 0xbeef, rotate: 3, fields: [src, sport, dport], symmetric: true}}
  - {name: s2, hash: crc32-lo, group: weighted}
  - {name: x, lag: true}
  - {name: y, kind: linux}
hosts: [a, b, c]
links:
  - [a, s1]
  - [b, s2]
  - {endpoints: [c, s2], buffer: 64KiB, ecn: 30KB, mtu: 1400, reverse: {delay: 1ms, jitter: 100us}}
  - {endpoints: [s1, x], red: {min: 30KB, max: 90KB, probability: 20%, weight: 0.004}}
  - [s1, x]
  - [s1, y]
  - {endpoints: [s2, x], weight: 3}
  - [s2, y]
