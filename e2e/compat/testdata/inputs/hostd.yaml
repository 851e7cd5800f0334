version: 1
netns: my-netns
control: my-hostd.sock
key: my-key.pem
metrics: 127.0.0.1:9102
service: 127.0.0.1:7411
listen: 127.0.0.1:7421
hosts:
  - {name: my-host, interface: my-nic, netns: my-host-netns}
ingress: xdp
tc: clsact
connections: 4321
reroute: false
avoid: false
balance: letflow
scale: 37
metric_bits: 4
tau: 11ms
metric_age: 12ms
flowlet_gap: 13ms
dctcp: true
placements: my-placements.json
