# The agent for the Linux router spine1 of linux.yaml.
# Make its key with: volur enrol switch spine1 --nodes spine1
version: 1
topology: ../linux.yaml
service: 192.0.2.1:7400
key: keys/spine1.pem
control: /run/volur-agent.sock
routers:
  - switch: spine1
    ports: {leaf1: enp1s0f0, leaf2: enp1s0f1}
