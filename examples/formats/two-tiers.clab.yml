name: two-tiers
topology:
  defaults: {kind: nokia_srlinux}
  nodes:
    leaf1:
    leaf2:
    spine1:
    spine2:
    client1: {kind: linux}
    client2: {kind: linux}
  links:
    - endpoints: ["client1:eth1", "leaf1:e1-1"]
    - endpoints: ["client2:eth1", "leaf2:e1-1"]
    - endpoints: ["leaf1:e1-2", "spine1:e1-1"]
    - endpoints: ["leaf1:e1-3", "spine2:e1-1"]
    - endpoints: ["leaf2:e1-2", "spine1:e1-2"]
    - endpoints: ["leaf2:e1-3", "spine2:e1-2"]
