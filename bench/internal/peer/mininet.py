"""Times Mininet raising and removing the topology on standard input, with Linux bridges and HTB."""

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
    Mininet.inited = True  # or it would raise limits of the whole machine
    began = time.monotonic()
    net = Mininet(topo=topo, switch=LinuxBridge, link=TCLink, controller=None)
    net.start()
    raised = time.monotonic()
    net.stop()
    json.dump({"up": raised - began, "down": time.monotonic() - raised}, sys.stdout)


main()
