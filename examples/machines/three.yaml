# Three machines for `volur up paper --machines examples/machines/three.yaml`. Put yours in their place.
version: 1
machines:
  - me@198.51.100.1
  # SSH reaches this one by a name from ~/.ssh/config, and its tunnels use another interface.
  - {name: second, ssh: pc2, address: 198.51.100.2}
  # These nodes are pinned. The rest are placed so that few links are cut.
  - {ssh: me@198.51.100.3, nodes: [core*]}
