"""Times Mininet as it brings up and takes down the topology on standard input, with Linux bridges and HTB."""

import json
import sys
import time
from typing import Any

from mininet.link import TCLink
from mininet.net import Mininet
from mininet.nodelib import LinuxBridge
from mininet.topo import Topo


def build(spec: dict[str, Any]) -> Topo:
    topo = Topo()
    for number, name in enumerate(spec["switches"], 1):
        # Without STP the loops would carry a broadcast storm. Its convergence is not waited for.
        topo.addSwitch(name, dpid=f"{number:x}", stp=True)
    for name in spec["hosts"]:
        topo.addHost(name)
    for link in spec["links"]:
        topo.addLink(link["a"], link["b"], bw=link["rate_bps"] / 1e6)
    return topo


def main() -> None:
    topo = build(json.load(sys.stdin))
    Mininet.inited = True  # Otherwise Mininet would raise the whole machine's limits.
    began = time.monotonic()
    net = Mininet(topo=topo, switch=LinuxBridge, link=TCLink, controller=None)
    net.start()
    came_up = time.monotonic()
    net.stop()
    json.dump({"up": came_up - began, "down": time.monotonic() - came_up}, sys.stdout)


main()
