#!/usr/bin/env python3
"""Starts four long flows one after another between two leaves, and checks that each takes a spine of its own.

Usage: sudo VOLUR=bin/volur examples/balancing/four_flows.py [volur|conga|letflow|ecmp]
"""

import sys
import time

from lab import Lab, up

SPINES: list[str] = ["spine1", "spine2", "spine3", "spine4"]
# Each sender is under leaf1, and its receiver is under leaf2.
RECEIVERS: dict[str, str] = {"h1": "h5", "h2": "h6", "h3": "h7", "h4": "h8"}
SCALE: int = 200
# A spine with one of the four flows carries about 25% of the bytes, and a spine with none carries almost nothing.
MIN_SHARE: float = 0.15


def bytes_from(lab: Lab, node: str) -> dict[str, int]:
    """Returns the bytes that a node has sent to each of its neighbours, as the switches count them."""
    return {link["to"]: link["bytes"] for link in lab.query("stats")["links"] if link["from"] == node}


def await_bytes(lab: Lab, sender: str, count: int) -> None:
    """Waits until a sender has sent count more bytes."""
    goal = bytes_from(lab, sender).get("leaf1", 0) + count
    for _ in range(1000):
        if bytes_from(lab, sender).get("leaf1", 0) >= goal:
            return
        time.sleep(0.03)
    raise TimeoutError(f"{sender} does not send")


def main(balance: str) -> int:
    with up("four-flows", f"leafspine:2,4,4 --scale {SCALE} --congestion dctcp --balance {balance}") as lab:
        # Each flow gets going before the next one starts, so that the next one sees its load.
        for sender, receiver in RECEIVERS.items():
            lab.start_iperf_server(receiver)
            lab.start(f"exec {sender} -- iperf3 --client {receiver} --time 60")
            await_bytes(lab, sender, 200_000)

        lab.run("stats --reset")
        await_bytes(lab, "h4", 500_000)
        carried = bytes_from(lab, "leaf1")

        for sender in RECEIVERS:
            # iperf3 also has a control connection, which sends little.
            data_flow = max(lab.query(f"flows {sender}")["flows"], key=lambda flow: int(flow["sent"]))
            print(f"{sender} says its flow takes {data_flow['legs'][-1]['path']}")

    total = sum(carried.get(spine, 0) for spine in SPINES)
    shares = {spine: carried.get(spine, 0) / total for spine in SPINES}
    print(", ".join(f"{spine} carries {share:.0%}" for spine, share in shares.items()))
    if min(shares.values()) <= MIN_SHARE:
        print("Some flows share a spine.")
        return 1
    print("Each flow has a spine of its own.")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1] if len(sys.argv) > 1 else "volur"))
