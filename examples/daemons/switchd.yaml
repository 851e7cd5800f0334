# The switches of tiny.yaml between two unused NICs.
# `volur up ../tiny.yaml --dry-run` shows the addresses to give the machines behind those NICs.
version: 1
topology: ../tiny.yaml
control: /run/volur-switchd.sock
ports:
  - {switch: s1, to: a, interface: enp1s0f0}
  - {switch: s2, to: b, interface: enp1s0f1}
# To report to a service, make a key with `volur enrol switch switches` and add:
# service: 192.0.2.1:7400
# key: keys/switches.pem
