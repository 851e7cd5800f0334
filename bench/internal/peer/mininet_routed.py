"""Runs a Mininet network of Linux routers, for the routes on the first line of standard input, until the input ends.

Once the network is up, it prints the address and process of each node.
"""

import json
import sys
from typing import Any

from mininet.link import TCLink
from mininet.net import Mininet
from mininet.node import Node


def run(node: Node, command: str) -> None:
    """Runs a command that prints nothing unless it fails."""
    output = node.cmd(command)
    if output.strip():
        sys.exit(f"{node.name}: {command}: {output}")


def build(spec: dict[str, Any]) -> Mininet:
    """Makes only the nodes and links that some route passes."""
    net = Mininet(link=TCLink, controller=None)
    names = sorted({name for route in spec["routes"] for name in route})
    for number, name in enumerate(names, 1):
        node = net.addHost(name, ip=f"10.0.{number // 256}.{number % 256}/32")
        # A flow's ACKs may come back by another path than its data took.
        run(node, "sysctl -qw net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.default.rp_filter=0")
        if name in spec["switches"]:
            run(node, "sysctl -qw net.ipv4.ip_forward=1")

    used = {frozenset(ends) for route in spec["routes"] for ends in zip(route, route[1:])}
    for link in spec["links"]:
        if frozenset((link["a"], link["b"])) in used:
            net.addLink(link["a"], link["b"], bw=link["rate_bps"] / 1e6)
    return net


def add_route(net: Mininet, names: list[str]) -> None:
    nodes = [net[name] for name in names]
    for node, following in zip(nodes, nodes[1:]):
        interface, _ = node.connectionsTo(following)[0]
        run(node, f"ip route add {nodes[-1].IP()} via {following.IP()} dev {interface} onlink")


def main() -> None:
    spec = json.loads(sys.stdin.readline())
    Mininet.inited = True  # Otherwise Mininet would raise the whole machine's limits.
    net = build(spec)
    net.start()
    for route in spec["routes"]:
        add_route(net, route)
    print(json.dumps({node.name: {"ip": node.IP(), "pid": node.pid} for node in net.hosts}), flush=True)
    sys.stdin.read()


main()
