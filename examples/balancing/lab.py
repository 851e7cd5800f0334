"""Drives a lab through volur's command line, for the scripts in this folder."""

import contextlib
import json
import os
import subprocess
import time
from collections.abc import Iterator
from typing import Any

VOLUR: str = os.environ.get("VOLUR", "volur")
IPERF_PORT: int = 5201


class Lab:
    """A lab that is up. Its methods take a volur command, such as "stats --reset", which they split at spaces.

    Any further arguments are passed on whole, so they may contain spaces.
    """

    def __init__(self, name: str) -> None:
        self.name = name

    def _argv(self, command: str, *arguments: str) -> list[str]:
        return [VOLUR, "--lab", self.name, *command.split(), *arguments]

    def run(self, command: str, *arguments: str) -> str:
        """Runs a command and returns its output. Raises CalledProcessError if it fails."""
        return subprocess.run(self._argv(command, *arguments), check=True, stdout=subprocess.PIPE, text=True).stdout

    def query(self, command: str) -> Any:
        """Runs a command with --json and returns its decoded output."""
        return json.loads(self.run(command, "--json"))

    def start(self, command: str, *arguments: str) -> "subprocess.Popen[str]":
        """Starts a command in the background. Its output is discarded, and its standard error is a pipe."""
        argv = self._argv(command, *arguments)
        return subprocess.Popen(argv, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)

    def start_iperf_server(self, host: str) -> None:
        """Starts an iperf3 server on a host, and waits until it listens."""
        self.run(f"exec {host} -- iperf3 --server --daemon")
        for _ in range(500):
            if self.run(f"exec {host} -- ss -Hltn sport {IPERF_PORT}"):
                return
            time.sleep(0.02)
        raise TimeoutError(f"iperf3 does not listen on {host}")


@contextlib.contextmanager
def up(name: str, arguments: str) -> Iterator[Lab]:
    """Brings a lab up with the arguments of `volur up`, and takes it down at the end of the with block."""
    lab = Lab(name)
    lab.run("up " + arguments)
    try:
        yield lab
    finally:
        lab.run("down")
