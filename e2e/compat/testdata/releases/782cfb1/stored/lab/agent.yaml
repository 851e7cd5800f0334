version: 1
key: "keys/agent.pem"
netns: "volur.compat"
topology: "topology.yaml"
service: ["127.0.0.1:7400"]
routers:
  - {switch: "y", netns: "volur.compat.y"}
