# It needs iperf3, and a kernel with BBR (sudo modprobe tcp_bbr).
#   sudo volur run examples/cubic-vs-bbr/cubic-vs-bbr.yaml --out cubic-vs-bbr
version: 1
name: cubic-vs-bbr
description: >-
  One Cubic flow and one BBR flow share a 20 Mbit/s bottleneck. The round trip takes 40 ms, so 100 KB fill the path.
  BBR takes most of the link if its buffer is shallow, and Cubic does if it is deep.
topology: dumbbell:2,20Mbit,20ms,$buffer
sweep:
  buffer: [25KB, 100KB, 400KB, 1600KB]
duration: 30s
drain: 10s
before: {hosts: [h3, h4], command: iperf3 --server --daemon --interval 0.5}
workload:
  # With the server's output, the plots show what arrived and not what the sender wrote into its socket.
  - name: cubic
    hosts: h1
    command: iperf3 --client h3 --congestion cubic --time $VOLUR_DURATION --interval 0.5 --get-server-output --json
    output: iperf3
  - name: bbr
    hosts: h2
    command: iperf3 --client h4 --congestion bbr --time $VOLUR_DURATION --interval 0.5 --get-server-output --json
    output: iperf3
record: s1>s2
expect:
  - {that: bbr.throughput > 10Mbit, where: {buffer: 25KB}}
  - {that: cubic.throughput > 10Mbit, where: {buffer: 1600KB}}
  - commands_failed = 0
