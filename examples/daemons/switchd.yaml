# Runs tiny.yaml between two spare NICs: volur switchd --config two-nics.yaml
# `volur up ../tiny.yaml --dry-run` shows the addresses to give the machines behind them.
version: 1
topology: ../tiny.yaml
control: /run/volur-two-nics.sock
ports:
  - {switch: s1, to: a, interface: enp1s0f0}
  - {switch: s2, to: b, interface: enp1s0f1}
