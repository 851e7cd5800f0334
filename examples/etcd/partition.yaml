# Run ./make-image once, and then: sudo volur run partition.yaml --out results
version: 1
name: etcd
description: The leader of three etcd members is cut off from the others under writes. Is an acknowledged write lost?
topology:
  defaults:
    link: {rate: 100Mbit, delay: 1ms}
    host: {image: "docker-archive:etcd.tar", env: {ETCDCTL_ENDPOINTS: "e1:2379,e2:2379,e3:2379"}}
  switches: [s1]
  hosts:
    - name: e1
      command: &member >-
        me=$(uname -n); exec etcd --name $me --pre-vote
        --initial-cluster e1=http://e1:2380,e2=http://e2:2380,e3=http://e3:2380
        --listen-peer-urls http://0.0.0.0:2380 --initial-advertise-peer-urls http://$me:2380
        --listen-client-urls http://0.0.0.0:2379 --advertise-client-urls http://$me:2379
    - {name: e2, command: *member}
    - {name: e3, command: *member}
    - client
  links: [[e1, s1], [e2, s1], [e3, s1], [client, s1]]
duration: 15s
before: {hosts: client, until: etcdctl endpoint health}
workload:
  - name: writes
    hosts: client
    command: | # A write's latency includes its retries, and the start of etcdctl.
      end=$(($(date +%s) + VOLUR_DURATION))
      while key=$(date +%s%6N) && [ $key -lt ${end}000000 ]; do
        until etcdctl --command-timeout 300ms put key$key x; do sleep 0.01; done
        echo "took $(($(date +%s%6N) - key))us" && echo key$key >>/tmp/acknowledged && sleep 0.1
      done
    series: {write_latency: {pattern: 'took (\S+)', unit: s, take: [count, p50, max]}}
  - name: status
    hosts: client
    every: 250ms
    # A leader that is cut off takes a moment to notice, so the one with the highest term counts.
    command: &leader etcdctl endpoint status | grep 'B, true' | sort -t, -nk7 | tail -1 | grep -o ^e. || true
    series: {leader: {unit: text, take: changes}}
faults:
  - {at: 5s, for: 5s, partition: [{hosts: client, command: *leader}, "e*"]}
after:
  name: check
  hosts: client
  until: |
    for e in e1 e2 e3; do ETCDCTL_ENDPOINTS=$e:2379 etcdctl get --prefix --keys-only key >/tmp/$e || exit; done
    for e in e1 e2 e3; do echo "$e lacks $(grep -cvxFf /tmp/$e /tmp/acknowledged)"; done
  metrics: {lost_writes: {pattern: 'lacks (\d+)', take: max}}
expect: [lost_writes = 0, write_latency.count > 20, leader.changes >= 1]
