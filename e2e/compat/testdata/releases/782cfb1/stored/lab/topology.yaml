version: 1
name: "compat"
convergence: 20ms
defaults:
  link: {mtu: 1500, rate: 100Mbit, delay: 20µs, jitter: 0s, buffer: 256KB, ecn: 0B, red: "off"}
switches:
  - {name: "s1", group: resilient, lag: false, hash: {function: crc16, seed: 48879, rotate: 3, symmetric: true, fields: [src, sport, dport]}}
  - {name: "s2", group: weighted, lag: false, hash: {function: crc32-lo, seed: 2367449418, rotate: 0, symmetric: false, fields: [src, dst, proto, sport, dport, flowlabel]}}
  - {name: "x", group: resilient, lag: true, hash: {function: mix, seed: 2363233923, rotate: 0, symmetric: false, fields: [src, dst, proto, sport, dport, flowlabel]}}
  - {name: "y", kind: linux, hash: {seed: 4225443349, fields: [src, dst, proto, sport, dport]}}
hosts:
  - "a"
  - "b"
  - "c"
links:
  - {endpoints: ["a", "s1"]}
  - {endpoints: ["b", "s2"]}
  - {endpoints: ["c", "s2"], mtu: 1400, rate: 100Mbit, delay: 20µs, jitter: 0s, buffer: 65.536KB, ecn: 30KB, red: "off", reverse: {rate: 100Mbit, delay: 1ms, jitter: 100µs, buffer: 65.536KB, ecn: 30KB, red: "off"}}
  - {endpoints: ["s1", "x"], rate: 100Mbit, delay: 20µs, jitter: 0s, buffer: 256KB, ecn: 0B, red: {min: 30KB, max: 90KB, probability: 20%, weight: 0.4%}}
  - {endpoints: ["s1", "x"]}
  - {endpoints: ["s1", "y"]}
  - {endpoints: ["s2", "x"], weight: 3}
  - {endpoints: ["s2", "y"]}
