# Three machines for `volur up paper --machines examples/machines/three.yaml`. Replace them with your own.
version: 1
machines:
  - me@198.51.100.1
  # SSH reaches this machine by a name from ~/.ssh/config, and its tunnels use another interface.
  - {name: second, ssh: pc2, address: 198.51.100.2}
  # The cores are pinned to this machine. All other nodes are placed so that few links are cut.
  - {ssh: me@198.51.100.3, nodes: [core*]}
