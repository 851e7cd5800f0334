version: 1
netns: my-netns
control: my-service.sock
key: my-key.pem
metrics: 127.0.0.1:9103
topology: lab.yaml
listen: 127.0.0.1:7411
versions: my-versions
update_timeout: 31ms
ping_interval: 32ms
checkpoint_interval: 33ms
scale: 37
probes: 4321
dissemination: false
advertise: 127.0.0.1:7413
etcd: {endpoints: [127.0.0.1:2391], prefix: my-prefix, ca: my-ca.pem, cert: my-cert.pem, key: my-etcd-key.pem}
