#!/usr/bin/env python3
"""Starts FRR on one router of a lab, with a config for BGP or OSPF that suits the router's place in the topology.

    sudo volur up fattree:4 --linux '*' --routing external --router-command 'examples/frr/frr.py bgp'
    sudo volur exec tor1 -- vtysh -c 'show ip route'

Both protocols carry IPv4 and IPv6, and use all shortest paths. docs/linux.md describes the router's folder.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

# A router's router.json.
Router = dict[str, Any]

# Where Debian's package frr has its daemons.
DAEMON_FOLDER = Path("/usr/lib/frr")
PROTOCOL_DAEMONS = {"bgp": ["bgpd"], "ospf": ["ospfd", "ospf6d"]}
# Each router is an autonomous system of its own, with a private number (RFC 6996).
FIRST_PRIVATE_AS = 4_200_000_000


def is_ipv6(prefix: str) -> bool:
    return ":" in prefix


def protocol_interfaces(router: Router) -> list[str]:
    """Lists the interfaces whose neighbours run FRR too. Volur's switches speak no protocol."""
    return [link["interface"] for link in router["links"] if link["peer_routing"] == "external"]


def static_routes(router: Router) -> Iterator[str]:
    """Yields the routes to what lies behind Volur's switches. Each is tagged with its number of hops."""
    def route(prefix: str) -> str:
        return f"{'ipv6' if is_ipv6(prefix) else 'ip'} route {prefix}"

    for static in router["static_routes"]:
        yield f"{route(static['prefix'])} {static['via']} {static['interface']} tag {static['hops']}"
    # A router without a rack announces its blocks through these, so that its addresses can be reached.
    if not router["subnets"]:
        for block in router["blocks"]:
            yield f"{route(block)} blackhole"


def static_route_map(router: Router, protocol: str) -> Iterator[str]:
    """Yields a route map that announces each static route with its true length. Packets could loop otherwise."""
    for hops in sorted({static["hops"] for static in router["static_routes"]}):
        yield f"route-map STATIC permit {hops}"
        yield f" match tag {hops}"
        if protocol == "bgp":
            yield " set as-path prepend" + f" {FIRST_PRIVATE_AS + router['number']}" * hops
        else:
            yield f" set metric {hops}"
        yield "exit"
    yield "route-map STATIC permit 65535"
    yield "exit"


def bgp(router: Router, options: argparse.Namespace) -> Iterator[str]:
    """Yields eBGP as in RFC 7938, with sessions between link-local addresses (RFC 8950)."""
    yield f"router bgp {FIRST_PRIVATE_AS + router['number']}"
    yield f" bgp router-id {router['ip']}"
    yield " no bgp ebgp-requires-policy"
    yield " bgp bestpath as-path multipath-relax"
    yield " coalesce-time 50"
    yield " neighbor FABRIC peer-group"
    yield " neighbor FABRIC remote-as external"
    yield f" neighbor FABRIC timers {options.hello} {options.hold}"
    yield " neighbor FABRIC timers connect 1"
    if options.bfd:
        yield " neighbor FABRIC bfd"
    for interface in protocol_interfaces(router):
        yield f" neighbor {interface} interface peer-group FABRIC"

    for family in ("ipv4", "ipv6"):
        yield f" address-family {family} unicast"
        yield "  neighbor FABRIC activate"
        yield "  redistribute static route-map STATIC"
        for subnet in router["subnets"]:
            if is_ipv6(subnet) == (family == "ipv6"):
                yield f"  network {subnet}"
        yield " exit-address-family"
    yield "exit"


def ospf(router: Router, options: argparse.Namespace) -> Iterator[str]:
    """Yields OSPFv2 and OSPFv3 in one area, with point-to-point links that each cost 1."""
    for process, prefix in (("ospf", "ip ospf"), ("ospf6", "ipv6 ospf6")):
        yield f"router {process}"
        yield f" {process} router-id {router['ip']}"
        yield " redistribute static metric 0 metric-type 1 route-map STATIC"
        # By default FRR sends an LSA at most every 5 s, and ignores one that comes within 1 s of the last.
        yield " timers lsa min-arrival 0"
        if process == "ospf":
            yield " timers throttle lsa all 0"
        yield " timers throttle spf 0 50 500"
        yield "exit"

        for interface in protocol_interfaces(router):
            yield f"interface {interface}"
            yield f" {prefix} network point-to-point"
            yield f" {prefix} cost 1"
            yield f" {prefix} hello-interval {options.hello}"
            yield f" {prefix} dead-interval {options.hold}"
            yield f" {prefix} retransmit-interval 1"
            if options.bfd:
                yield f" {prefix} bfd"
            yield f" {prefix} area 0"
            yield "exit"
        if router["subnets"]:
            yield "interface rack"
            yield f" {prefix} passive"
            yield f" {prefix} area 0"
            yield "exit"


def config(router: Router, options: argparse.Namespace) -> str:
    protocol = bgp if options.protocol == "bgp" else ospf
    lines = [
        "frr defaults datacenter",
        "log file /run/frr/frr.log informational",
        *static_routes(router),
        *static_route_map(router, options.protocol),
        *protocol(router, options),
    ]
    return "\n".join(lines) + "\n"


def run(*command: str | Path) -> None:
    status = subprocess.run(command).returncode
    if status != 0:
        sys.exit(f"{command[0]} has failed with status {status}")


def make_private_folders(router_folder: Path) -> None:
    """Keeps FRR out of the machine's files. These mounts are seen only by this command and its daemons."""
    # Volur mounts this over /etc/frr for every later command on the router. /run is the router's own already.
    etc = router_folder / "etc" / "frr"
    for folder in (etc, Path("/run/frr")):
        folder.mkdir(exist_ok=True)
        folder.chmod(0o755)
        shutil.chown(folder, "frr", "frr")
    run("mount", "--bind", etc, "/etc/frr")
    for scratch in ("/var/tmp", "/var/lib/frr"):
        if os.path.isdir(scratch):
            run("mount", "-t", "tmpfs", "frr", scratch)


def start(router_folder: Path, text: str, options: argparse.Namespace) -> None:
    if not (DAEMON_FOLDER / "zebra").exists():
        sys.exit("FRR is not installed: run `apt install frr`")
    if Path("/run/frr/zebra.pid").exists():
        sys.exit("FRR has been started on this router already: change its config with vtysh")

    os.umask(0o022)
    make_private_folders(router_folder)
    Path("/etc/frr/vtysh.conf").write_text("service integrated-vtysh-config\n")
    Path("/etc/frr/frr.conf").write_text(text)
    for daemon in ["zebra", "staticd", *(["bfdd"] if options.bfd else []), *PROTOCOL_DAEMONS[options.protocol]]:
        run(DAEMON_FOLDER / daemon, "--daemon", "--profile", "datacenter", "--vty_port", "0")
    run("vtysh", "--boot")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("protocol", choices=PROTOCOL_DAEMONS)
    parser.add_argument("--hello", type=int, default=1, metavar="S", help="seconds between hellos (default 1)")
    parser.add_argument("--hold", type=int, default=3, metavar="S",
                        help="seconds of silence after which a neighbour counts as dead (default 3)")
    parser.add_argument("--bfd", action="store_true", help="also watch each neighbour with BFD, which takes 0.9 s")
    parser.add_argument("--print", action="store_true", help="only print the config")
    options = parser.parse_args()
    if options.hello < 1 or options.hold < 3 * options.hello:
        parser.error("--hello must be at least 1, and --hold at least three times as much")

    folder = os.environ.get("VOLUR_ROUTER_FOLDER")
    if folder is None:
        sys.exit("this runs on a router with external routing: give it to `volur up --router-command` or `volur exec`")
    text = config(json.loads(Path(folder, "router.json").read_text()), options)
    if options.print:
        print(text, end="")
    else:
        start(Path(folder), text, options)


if __name__ == "__main__":
    main()
