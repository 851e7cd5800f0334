# yaml-language-server: $schema=../topo/topology.schema.json
# Two hosts with a 50 Mbit/s bottleneck between them.
version: 1
name: tiny
defaults:
  link: {rate: 100Mbit, delay: 20us}
switches: [s1, s2]
hosts: [a, b]
links:
  - endpoints: [a, s1]
  - endpoints: [s1, s2]
    rate: 50Mbit
  - endpoints: [s2, b]
