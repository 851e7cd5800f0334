#!/usr/bin/env python3
"""Checks with captures that every flowlet takes the path that its host records, and counts reordering.

Four hosts send in bursts across a fat tree. The link from their pod to each core is captured, and tshark reads the
captures.
Usage: sudo VOLUR=bin/volur examples/balancing/flowlet_paths.py [volur|letflow] [SECONDS]
"""

import collections
import itertools
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

from lab import IPERF_PORT, Lab, up

DISSECTOR: Path = Path(__file__).resolve().parents[2] / "wireshark" / "volur.lua"
# Each sender is in the first pod, and its receiver is in the last. So the core that a path crosses identifies it.
RECEIVERS: dict[str, str] = {"h1": "h13", "h2": "h14", "h3": "h15", "h4": "h16"}
# This gives the aggregation switch by which the first pod reaches each core.
AGG_OF_CORE: dict[str, str] = {"core1": "agg1", "core2": "agg1", "core3": "agg2", "core4": "agg2"}
# These options send 60 ms' worth of data in each burst, with pauses longer than the flowlet gap of 25 ms.
IPERF_OPTIONS: str = "--parallel 3 --bitrate 3M --length 32K --pacing-timer 80000"

# A Connection is the client's address and its real port, as opposed to a rewritten port.
Connection = tuple[str, int]
# A Flow is one entry in the output of `volur flows --json`.
Flow = dict[str, Any]


class Packet(NamedTuple):
    """A packet as it was captured on its way into a core."""

    ip_id: int  # Linux counts this up for each connection, so it gives the order of sending.
    time: float
    core: str


def capture_traffic(lab: Lab, folder: Path, seconds: str) -> None:
    """Runs the traffic, and writes a capture for each core to a file in folder that has the core's name."""
    captures = [
        lab.start(f"capture {agg} {core} --snaplen 96 -w", str(folder / core)) for core, agg in AGG_OF_CORE.items()
    ]
    for capture in captures:
        assert capture.stderr and capture.stderr.readline(), "a capture did not begin"

    for receiver in RECEIVERS.values():
        lab.start_iperf_server(receiver)
    clients = [
        lab.start(f"exec {sender} -- iperf3 --client {receiver} --time {seconds} {IPERF_OPTIONS}")
        for sender, receiver in RECEIVERS.items()
    ]
    for client in clients:
        assert client.wait() == 0, "iperf3 failed"

    time.sleep(1)  # The last ACKs are still on their way.
    for capture in captures:
        capture.send_signal(signal.SIGINT)
        _, log = capture.communicate()
        assert "missed" not in log, "a capture missed frames"


def read_captures(folder: Path) -> dict[Connection, list[Packet]]:
    """Returns the packets that each connection's client sent, except resets."""
    packets: dict[Connection, list[Packet]] = collections.defaultdict(list)
    for core in AGG_OF_CORE:
        tshark = ["tshark", "-X", f"lua_script:{DISSECTOR}", "-r", str(folder / core), "-T", "fields"]
        tshark += ["-Y", f"tcp.dstport == {IPERF_PORT} && tcp.flags.reset == 0"]
        for field in ("ip.src", "volur.port", "tcp.srcport", "ip.id", "frame.time_epoch"):
            tshark += ["-e", field]
        output = subprocess.run(tshark, check=True, capture_output=True, text=True).stdout

        for line in output.splitlines():
            source, real_port, wire_port, ip_id, seconds = line.split("\t")
            port = int(real_port or wire_port)  # The dissector gives a real port only if the port is rewritten.
            packets[source, port].append(Packet(int(ip_id, 0), float(seconds), core))
    return packets


def in_sending_order(packets: list[Packet]) -> list[Packet]:
    """Sorts one connection's packets by their IP identifiers, which wrap round at 16 bits."""
    by_arrival = sorted(packets, key=lambda packet: packet.time)
    return sorted(by_arrival, key=lambda packet: (packet.ip_id - by_arrival[0].ip_id) % (1 << 16))


def recorded_cores(flow: Flow) -> list[str]:
    """Returns the core of each packet that a connection has sent, according to its host."""
    cores: list[str] = []
    for leg in flow["legs"]:
        core = leg["path"].split(",")[2]  # A path begins with a ToR and an aggregation switch.
        cores += [core] * leg["segments"]
    return cores


def agree(recorded: list[str], captured: list[str]) -> bool:
    """Compares the cores of a connection's packets. The host may also have counted a reset at the end."""
    return captured in (recorded, recorded[:-1])


def run_lengths(cores: list[str]) -> list[tuple[str, int]]:
    """Returns each stretch of equal cores as the core and the stretch's length."""
    return [(core, len(list(stretch))) for core, stretch in itertools.groupby(cores)]


def out_of_order_at(lab: Lab, host: str) -> int:
    """Returns how many packets have reached a host's TCP out of order."""
    output = lab.run(f"exec {host} -- nstat --ignore --noupdate --zeros TcpExtTCPOFOQueue")
    return int(output.split()[2])  # The count follows a heading and the counter's name.


def main(balance: str = "volur", seconds: str = "10") -> int:
    lab_options = f"fattree:4 --scale 50 --congestion dctcp --balance {balance}"
    with tempfile.TemporaryDirectory() as folder, up("flowlet-paths", lab_options) as lab:
        capture_traffic(lab, Path(folder), seconds)
        flows: list[Flow] = [flow for sender in RECEIVERS for flow in lab.query(f"flows {sender}")["flows"]]
        out_of_order = sum(out_of_order_at(lab, receiver) for receiver in RECEIVERS.values())
        drops = sum(lab.query("stats")["drops"].values())
        packets = read_captures(Path(folder))

    wrong_connections = 0
    path_changes = 0
    overtaken = 0
    for flow in flows:
        sent = in_sending_order(packets[flow["src"], flow["sport"]])
        captured = [packet.core for packet in sent]
        recorded = recorded_cores(flow)
        if not agree(recorded, captured):
            wrong_connections += 1
            print(f"{flow['src']}:{flow['sport']} recorded {run_lengths(recorded)} and took {run_lengths(captured)}")
        path_changes += len(run_lengths(recorded)) - 1
        overtaken += sum(later.time < earlier.time for earlier, later in zip(sent, sent[1:]))

    total = sum(map(len, packets.values()))
    flowlets = sum(flow["flowlets"] for flow in flows)
    print(f"{len(flows)} connections sent {total} packets in {flowlets} flowlets, "
          f"and changed their paths {path_changes} times.")
    print(f"{wrong_connections} connections had a packet on another path than their host recorded.")
    print(f"{overtaken} packets were overtaken at the cores, {drops} were dropped, "
          f"and {out_of_order} reached TCP out of order.")
    return 0 if wrong_connections == 0 and path_changes > 0 else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
