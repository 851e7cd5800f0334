version: 1
encapsulation: udp
keepalive: 250ms
machines:
  - {name: m1, ssh: me@m1, address: 198.51.100.1}
  - {name: m2, ssh: m2, port: 2222, address: 198.51.100.2, nodes: [leaf2, "spine*"]}
