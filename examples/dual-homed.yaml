# Two pairs of ToRs under two spines. h1, h2 and h3 each have a link to both ToRs of their pair, so MPTCP between them
# outlives any one switch. See docs/topologies.md.
version: 1
defaults:
  link: {rate: 100Mbit, delay: 20us}
switches: [tor1, tor2, tor3, tor4, spine1, spine2]
hosts: [h1, h2, h3, h4]
links:
  - [h1, tor1]  # eth0
  - [h1, tor2]  # eth1, which commands call h1-eth1
  - [h2, tor1]
  - [h2, tor2]
  - [h3, tor3]
  - [h3, tor4]
  - [h4, tor4]
  - [tor1, spine1]
  - [tor1, spine2]
  - [tor2, spine1]
  - [tor2, spine2]
  - [tor3, spine1]
  - [tor3, spine2]
  - [tor4, spine1]
  - [tor4, spine2]
