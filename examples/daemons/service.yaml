# The state service for tiny.yaml. Make its key with: volur enrol service service
version: 1
topology: ../tiny.yaml
listen: ":7400"
key: keys/service.pem
control: /run/volur-service.sock
versions: /var/lib/volur-service.versions
