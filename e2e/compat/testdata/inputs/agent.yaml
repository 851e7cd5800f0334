version: 1
netns: my-netns
control: my-agent.sock
key: my-key.pem
metrics: 127.0.0.1:9104
topology: lab.yaml
service: 127.0.0.1:7411
routers:
  - {switch: y, netns: my-router, ports: {s1: my-nic1, s2: my-nic2}}
