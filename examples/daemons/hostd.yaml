# Host a of tiny.yaml, on a machine of its own. Make its key with: volur enrol host a --nodes a
version: 1
service: 192.0.2.1:7400
key: keys/a.pem
control: /run/volur-hostd.sock
hosts:
  - {name: a, interface: enp1s0f0}
