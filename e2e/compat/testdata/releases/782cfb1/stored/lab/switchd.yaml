version: 1
key: "keys/switchd.pem"
netns: "volur.compat"
topology: "topology.yaml"
planned_macs: true
service: ["127.0.0.1:7400"]
balance: off
metric_bits: 3
tau: 160000ns
metric_age: 10000000ns
flowlet_gap: 500000ns
scale: 2
workers: 1
busy_poll: false
keep_awake: false
mode: zero-copy
cpus:
ports_netns: ""
encapsulation: gre
peer_key: 0
keepalive: 100000000ns
peers: []
memory: "switchd.memory.json"
routers:
  "y": "volur.compat.y"
ports:
  - {switch: "s1", to: "a", interface: "link1b"}
  - {switch: "s2", to: "b", interface: "link2b"}
  - {switch: "s2", to: "c", interface: "link3b"}
  - {switch: "s1", to: "y", interface: "link6a"}
  - {switch: "s2", to: "y", interface: "link8a"}
tunnels:
