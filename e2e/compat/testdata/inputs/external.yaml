# A virtual machine runs s2 and b, and is joined to the lab by a tap.
version: 1
switches: [s1, {name: s2, external: true}]
hosts: [a, {name: b, external: true}]
links:
  - [a, s1]
  - {endpoints: [s1, s2], interfaces: {s1: tap}}
  - [s2, b]
