version: 1
name: "leafspine-2-1-1"
convergence: 10ms
defaults:
  link: {mtu: 1450, rate: 1Gbit, delay: 5µs, jitter: 0s, buffer: 256KB, ecn: 30KB, red: "off"}
switches:
  - {name: "leaf1", group: modulo, lag: false, hash: {function: crc32-lo, seed: 3178497900, rotate: 0, symmetric: false, fields: [src, dst, proto, sport, dport, flowlabel]}}
  - {name: "leaf2", group: modulo, lag: false, hash: {function: crc32-lo, seed: 612194006, rotate: 0, symmetric: false, fields: [src, dst, proto, sport, dport, flowlabel]}}
  - {name: "spine1", group: modulo, lag: false, hash: {function: crc16-ccitt, seed: 2291531640, rotate: 0, symmetric: false, fields: [src, dst, proto, sport, dport, flowlabel]}}
hosts:
  - "h1"
  - "h2"
links:
  - {endpoints: ["h1", "leaf1"]}
  - {endpoints: ["h2", "leaf2"]}
  - {endpoints: ["leaf1", "spine1"]}
  - {endpoints: ["leaf2", "spine1"]}
