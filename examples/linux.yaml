# yaml-language-server: $schema=../topo/topology.schema.json
# A leaf and a spine that Linux forwards for, and one of each that Volur does.
version: 1
name: linux
defaults:
  link: {rate: 100Mbit}
switches:
  - {name: leaf1, kind: linux}
  - leaf2
  - {name: spine1, kind: linux}
  - spine2
hosts: [a, b]
links:
  - [a, leaf1]
  - [b, leaf2]
  - {endpoints: [leaf1, spine1], weight: 3}
  - [leaf1, spine2]
  - [leaf2, spine1]
  - [leaf2, spine2]
