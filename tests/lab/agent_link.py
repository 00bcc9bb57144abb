"""Talks to a guest's agent in ballastd's place."""

import json
import queue
import socket
import subprocess
import threading
import time
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Iterable
from xml.etree import ElementTree

from .base import TIMEOUT_S, LabError, built
from .guest import AGENT_CHANNEL, Guest

Message = dict[str, Any]

PROBE = "tests/programs/wire-probe"
PLUGGABLE_BYTES = 2 << 30  # that a test may add while connected
REFERENCED = 8
Kind = IntEnum("Kind", "UNKNOWN FREE BALLOONED KERNEL CLEAN DIRTY ANON CLEAN_UNAGED", start=0)


@dataclass
class Round:
    frames: dict[int, int]  # by frame number in the guest: the kind, plus REFERENCED
    wire_bytes: int
    end: Message

    def count(self, kind: Kind, pfns: Iterable[int] | None = None) -> int:
        among = self.frames if pfns is None else pfns
        return sum(self.frames[pfn] & ~REFERENCED == kind for pfn in among)

    def referenced(self, pfns: Iterable[int]) -> int:
        return sum(self.frames[pfn] >= REFERENCED for pfn in pfns)


class AgentLink:
    """Connected to the agent's channel for the length of a `with` statement."""

    def __init__(self, guest: Guest) -> None:
        source = ElementTree.fromstring(guest.domain.XMLDesc()).find(
            f".//channel/target[@name='{AGENT_CHANNEL}']/../source")
        assert source is not None
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.connect(source.attrib["path"])
        self._decoder = subprocess.Popen(
            [built(PROBE), "decode", str(guest.domain.maxMemory() * 1024 + PLUGGABLE_BYTES)],
            stdin=self._socket.fileno(), stdout=subprocess.PIPE)
        self._messages: queue.Queue[Message] = queue.Queue()
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def __enter__(self) -> "AgentLink":
        return self

    def __exit__(self, *_: object) -> None:
        self._decoder.kill()
        self._reader.join()
        self._decoder.communicate()
        self._socket.close()

    def send(self, verb: str, *numbers: int) -> None:
        self.send_bytes(subprocess.check_output([built(PROBE), verb, *map(str, numbers)]))

    def send_bytes(self, data: bytes) -> None:
        self._socket.sendall(data)

    def pace(self, interval_ms: int, cpu_permille: int = 1000, low_water_mib: int = 0,
             pressure_period_ms: int = 0) -> None:
        self.send("pace", interval_ms, cpu_permille, low_water_mib << 20, pressure_period_ms)

    def expect(self, *types: str, timeout_s: float = TIMEOUT_S, **fields: object) -> Message:
        """The next message of one of these types, and with these fields. Skips others."""
        deadline = time.monotonic() + timeout_s
        while True:
            try:
                message = self._messages.get(timeout=max(deadline - time.monotonic(), 0))
            except queue.Empty:
                raise LabError(f"the agent sent no {' or '.join(types)} {fields}") from None
            if message["type"] in types and fields.items() <= message.items():
                return message

    def sync(self) -> None:
        """Returns once the agent has taken in all that was sent."""
        self.send("mark", 0)
        self.expect("marked")

    def round(self) -> Round:
        """The next round that arrives whole."""
        frames: dict[int, int] = {}
        wire_bytes = 0
        while True:
            message = self.expect("hello", "slice", "round_end")
            wire_bytes += message["wire_bytes"]
            if message["type"] == "slice":
                frames.update(enumerate((int(digit, 16) for digit in message["frames"]),
                                        message["first_pfn"]))
            elif frames and len(frames) == message.get("frames_received"):
                return Round(frames, wire_bytes, message)
            else:
                frames, wire_bytes = {}, 0

    def measured_round(self) -> Round:
        """The next round that is not a priming round."""
        while not (found := self.round()).end["window_ms"]:
            pass
        return found

    def _read(self) -> None:
        for line in self._decoder.stdout or ():
            if line.endswith(b"\n"):
                self._messages.put(json.loads(line))
