version: 1
key: "keys/hostd.pem"
netns: "volur.compat"
service: ["127.0.0.1:7400"]
listen: "127.0.0.1:7401"
placements: "hostd.placements.json"
balance: off
scale: 2
metric_bits: 3
tau: 160000ns
metric_age: 10000000ns
flowlet_gap: 500000ns
ingress: tc
tc: auto
connections: 4096
reroute: true
avoid: false
dctcp: false
hosts:
  - {name: "a", interface: "eth0", netns: "volur.compat.a"}
  - {name: "b", interface: "eth0", netns: "volur.compat.b"}
  - {name: "c", interface: "eth0", netns: "volur.compat.c"}
