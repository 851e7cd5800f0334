version: 1
key: "keys/service.pem"
netns: "volur.compat"
topology: "topology.yaml"
listen: "127.0.0.1:7400"
scale: 2
dissemination: true
probes: 0
