# yaml-language-server: $schema=../topo/topology.schema.json
# The lab runs a and s1. A virtual machine runs s2 and b, and joins s1 through two TAP devices.
# See docs/machines.md.
version: 1
name: vm
defaults:
  link: {rate: 20Mbit}
switches: [s1, {name: s2, external: true}]
hosts: [a, {name: b, external: true}]
links:
  - endpoints: [a, s1]
  - endpoints: [s1, s2]
    interfaces: {s1: tap}
  - endpoints: [s1, s2]
    interfaces: {s1: tap}
  - endpoints: [s2, b]
