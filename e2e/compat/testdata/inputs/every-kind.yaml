# Six racks under three spines, with every hash function and kind of group, and parallel links.
version: 1
name: every-kind
defaults:
  link: {rate: 1Gbit, delay: 5us}
switches:
  - {name: r1, hash: {function: crc16, seed: 0xbeef, rotate: 3}, lag: true}
  - {name: r2, hash: crc16-ccitt, group: resilient, lag: true}
  - {name: r3, hash: crc32-lo, group: weighted}
  - {name: r4, hash: {function: crc32-hi, symmetric: true}, group: resilient}
  - {name: r5, hash: {function: xor, fields: [src, sport, dport, flowlabel]}}
  - {name: r6, hash: mix, group: weighted, lag: true}
  - {name: s1, lag: true}
  - {name: s2, group: resilient}
  - s3
hosts: [h1, h2, h3, h4, h5, h6, h7]
links:
  - [h1, r1]
  - [h2, r2]
  - [h3, r3]
  - [h4, r4]
  - [h5, r5]
  - [h6, r6]
  - [h7, r1]
  - [r1, s1]
  - [r1, s1]
  - [r1, s2]
  - [r1, s3]
  - [r2, s1]
  - [r2, s2]
  - [r2, s2]
  - [r2, s2]
  - [r2, s3]
  - {endpoints: [r3, s1], weight: 3}
  - {endpoints: [r3, s2], weight: 2}
  - [r3, s3]
  - [r4, s1]
  - [r4, s2]
  - [r4, s3]
  - [r5, s1]
  - [r5, s2]
  - [r5, s3]
  - [r5, s3]
  - {endpoints: [r6, s1], rate: 500Mbit}
  - [r6, s1]
  - [r6, s2]
  - {endpoints: [r6, s3], rate: 250Mbit, red: {min: 30KB, max: 90KB}, reverse: {delay: 1ms, jitter: 100us}}
