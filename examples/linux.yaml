# yaml-language-server: $schema=../topo/topology.schema.json
# Two leaves and two spines. One of each is a Linux router, and the other is a switch of Volur's.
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
