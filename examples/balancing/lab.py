"""Drives a lab through volur's command line, for the scripts beside this one."""

import contextlib
import json
import os
import subprocess
import time
from collections.abc import Iterator
from typing import Any

VOLUR: str = os.environ.get("VOLUR", "volur")


class Lab:
    def __init__(self, name: str) -> None:
        self.name = name

    def words(self, command: str, *more: str) -> list[str]:
        return [VOLUR, "--lab", self.name, *command.split(), *more]

    def run(self, command: str, *more: str) -> str:
        return subprocess.run(self.words(command, *more), check=True, stdout=subprocess.PIPE, text=True).stdout

    def ask(self, command: str) -> Any:
        return json.loads(self.run(command, "--json"))

    def start(self, command: str, *more: str) -> "subprocess.Popen[str]":
        return subprocess.Popen(self.words(command, *more), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)

    def serve_iperf(self, host: str) -> None:
        self.run(f"exec {host} -- iperf3 --server --daemon")
        for _ in range(500):
            if self.run(f"exec {host} -- ss -Hltn sport 5201"):
                return
            time.sleep(0.02)
        raise TimeoutError(f"iperf3 does not listen on {host}")


@contextlib.contextmanager
def up(name: str, arguments: str) -> Iterator[Lab]:
    lab = Lab(name)
    lab.run("up " + arguments)
    try:
        yield lab
    finally:
        lab.run("down")
