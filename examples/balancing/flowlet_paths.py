#!/usr/bin/env python3
"""Checks with captures that every flowlet takes the path that its host records, and counts reordering.

Four hosts send in bursts across a fat tree. Each core's links are captured, and tshark reads the captures.
Usage: sudo VOLUR=bin/volur examples/balancing/flowlet_paths.py [volur|letflow] [SECONDS]
"""

import collections
import itertools
import pathlib
import signal
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

from lab import Lab, up

DISSECTOR: pathlib.Path = pathlib.Path(__file__).resolve().parents[2] / "wireshark" / "volur.lua"
SENDERS: list[int] = [1, 2, 3, 4]
# Host i of the first pod sends to host i of the last. A path between the pods is named by its core.
CORES: dict[str, str] = {"core1": "agg1", "core2": "agg1", "core3": "agg2", "core4": "agg2"}
# Bursts of 60 ms' worth, with pauses longer than the flowlet gap of 25 ms.
IPERF: str = "--parallel 3 --bitrate 3M --length 32K --pacing-timer 80000"

Connection = tuple[str, int]  # the client's address and real port


class Packet(NamedTuple):
    number: int  # the IP identifier, which Linux counts up for each connection
    time: float
    core: str


def read_capture(path: pathlib.Path, core: str, packets: dict[Connection, list[Packet]]) -> None:
    fields = [word for field in ("ip.src", "volur.port", "tcp.srcport", "ip.id", "frame.time_epoch") for word in ("-e", field)]
    tshark = ["tshark", "-X", f"lua_script:{DISSECTOR}", "-r", str(path), "-Y", "tcp.dstport == 5201 && tcp.flags.reset == 0", "-T", "fields", *fields]
    for line in subprocess.run(tshark, check=True, capture_output=True, text=True).stdout.splitlines():
        source, real_port, wire_port, number, seconds = line.split("\t")
        packets[source, int(real_port or wire_port)].append(Packet(int(number, 0), float(seconds), core))


def capture_traffic(lab: Lab, folder: pathlib.Path, seconds: str) -> None:
    captures = [lab.start(f"capture {agg} {core} --snaplen 96 -w", str(folder / core)) for core, agg in CORES.items()]
    for capture in captures:
        assert capture.stderr and capture.stderr.readline(), "a capture did not begin"
    for i in SENDERS:
        lab.serve_iperf(f"h{i + 12}")
    for client in [lab.start(f"exec h{i} -- iperf3 --client h{i + 12} --time {seconds} {IPERF}") for i in SENDERS]:
        assert client.wait() == 0, "iperf3 failed"
    time.sleep(1)  # for the last ACKs
    for capture in captures:
        capture.send_signal(signal.SIGINT)
        assert "missed" not in capture.communicate()[1], "a capture missed frames"


def runs_of(cores: list[str]) -> list[tuple[str, int]]:
    return [(core, len(list(run))) for core, run in itertools.groupby(cores)]


def main(balance: str = "volur", seconds: str = "10") -> int:
    packets: dict[Connection, list[Packet]] = collections.defaultdict(list)
    with tempfile.TemporaryDirectory() as name, up("flowlet-paths", f"fattree:4 --scale 50 --congestion dctcp --balance {balance}") as lab:
        capture_traffic(lab, pathlib.Path(name), seconds)
        flows = [flow for i in SENDERS for flow in lab.ask(f"flows h{i}")["flows"]]
        received = [lab.run(f"exec h{i + 12} -- nstat --ignore --noupdate --zeros TcpExtTCPOFOQueue") for i in SENDERS]
        drops = sum(lab.ask("stats")["drops"].values())
        for core in CORES:
            read_capture(pathlib.Path(name) / core, core, packets)

    wrong = changes = overtaken = 0
    for flow in flows:
        arrived = sorted(packets[flow["src"], flow["sport"]], key=lambda p: p.time)
        sent = sorted(arrived, key=lambda p: (p.number - arrived[0].number) % (1 << 16))
        recorded = [leg["path"].split(",")[2] for leg in flow["legs"] for _ in range(leg["segments"])]
        # The host also counts a reset, with which a connection may end.
        if recorded[: len(sent)] != [p.core for p in sent] or not 0 <= len(recorded) - len(sent) <= 1:
            wrong += 1
            print(f"{flow['src']}:{flow['sport']} recorded {runs_of(recorded)} and took {runs_of([p.core for p in sent])}")
        changes += len(runs_of(recorded)) - 1
        overtaken += sum(later.time < earlier.time for earlier, later in zip(sent, sent[1:]))

    total, flowlets = sum(map(len, packets.values())), sum(flow["flowlets"] for flow in flows)
    print(f"{len(flows)} connections sent {total} packets in {flowlets} flowlets, and changed their paths {changes} times.")
    print(f"{wrong} connections had a packet on another path than their host recorded.")
    print(f"{overtaken} packets were overtaken at the cores, {drops} were dropped, and {sum(int(text.split()[2]) for text in received)} reached TCP out of order.")
    return 0 if wrong == 0 and changes > 0 else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
