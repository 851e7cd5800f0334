version: 1
netns: my-netns
control: my-switchd.sock
key: my-key.pem
metrics: 127.0.0.1:9101
topology: leafspine:2,1,1
service: [127.0.0.1:7411, 127.0.0.1:7412]
memory: my-memory.json
switches: [leaf1, spine1]
ports_netns: my-ports
ports:
  - {switch: leaf1, to: h1, interface: my-nic}
tunnels:
  - {from: spine1, to: leaf2, remote: 198.51.100.2, key: 4242}
encapsulation: udp
keepalive: 250ms
peers: [198.51.100.2]
peer_key: 4141
planned_macs: true
scale: 37
workers: 2
cpus: [61, 62]
busy_poll: true
keep_awake: true
mode: generic
balance: tags
metric_bits: 4
tau: 11ms
metric_age: 12ms
flowlet_gap: 13ms
