# The Linux router s1 has a choice of paths, which cannot be predicted for IPv6.
version: 1
switches: [{name: s1, kind: linux}, s2, x, y]
hosts: [a, b]
links: [[a, s1], [b, s2], [s1, x], [s1, y], [s2, x], [s2, y]]
