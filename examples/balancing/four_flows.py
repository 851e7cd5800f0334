#!/usr/bin/env python3
"""Starts four long flows one after another between two leaves, and checks that each takes a spine of its own.

Usage: sudo VOLUR=bin/volur examples/balancing/four_flows.py [volur|conga|letflow|ecmp]
"""

import sys
import time

from lab import Lab, up

SPINES: list[str] = ["spine1", "spine2", "spine3", "spine4"]
SCALE: int = 200


def bytes_from(lab: Lab, node: str) -> dict[str, int]:
    """Returns what the switches have counted on each link from a node."""
    return {link["to"]: link["bytes"] for link in lab.ask("stats")["links"] if link["from"] == node}


def await_bytes(lab: Lab, host: str, more: int) -> None:
    goal = bytes_from(lab, host).get("leaf1", 0) + more
    for _ in range(1000):
        if bytes_from(lab, host).get("leaf1", 0) >= goal:
            return
        time.sleep(0.03)
    raise TimeoutError(f"{host} does not send")


def main(balance: str) -> int:
    with up("four-flows", f"leafspine:2,4,4 --scale {SCALE} --congestion dctcp --balance {balance}") as lab:
        for i in range(1, 5):
            lab.serve_iperf(f"h{i + 4}")
            lab.start(f"exec h{i} -- iperf3 --client h{i + 4} --time 60")
            await_bytes(lab, f"h{i}", 200_000)
        lab.run("stats --reset")
        await_bytes(lab, "h4", 500_000)
        carried = bytes_from(lab, "leaf1")
        for i in range(1, 5):
            flow = max(lab.ask(f"flows h{i}")["flows"], key=lambda f: f["sent"])
            print(f"h{i} says its flow takes {flow['legs'][-1]['path']}")
    shares = [carried.get(spine, 0) / sum(carried.get(s, 0) for s in SPINES) for spine in SPINES]
    print(", ".join(f"{spine} carries {share:.0%}" for spine, share in zip(SPINES, shares)))
    are_apart = min(shares) > 0.15
    print("Each flow has a spine of its own." if are_apart else "Some flows share a spine.")
    return 0 if are_apart else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1] if len(sys.argv) > 1 else "volur"))
