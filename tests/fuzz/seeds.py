"""Writes a first input or two for each fuzz target into the folder that is given."""

import bz2
import gzip
import lzma
import struct
import sys
from pathlib import Path

CONDITIONS = """\
[vm "*"]
group = p-{project}
[group «p-*»]
member_min = 1.024G; swap = no
[vm web* project=p, metadata/a/b="„c“"]
swap = no
""".encode()
CONFIG = b"""\
[host]
budget = 1.5G
interval = 500ms
[clock]
policy = gclock
window = 2m
[agent]
busy_cpu = 10%
# a comment
[vm "web-*"]
min = 25%
shares = 200
group = front
suspend = no
[group "front"]
shares = 50
"""
TRACE = b"# a comment\r\n* skipped\n17, 0x11:w heap;lib/c.so-3:r\n18446744073709551615\n"
LACKEY = b"==7== Lackey\nI  0401ab70,3\n S 1fff000d48,8\n L 04032e40,8\n M 04032ffe,4\n"


def sealed(*messages: tuple[int, bytes]) -> bytes:
    """See wire_feed.h."""
    return b"\1" + b"".join(struct.pack("<HB", len(fields) + 1, kind) + fields
                            for kind, fields in messages)


def guest_round(number: int) -> list[tuple[int, bytes]]:
    """1,000 frames, most of them anonymous. Only the last plane has masks and literals."""
    planes = b"\4\4\0" + struct.pack("<B3Q", 10, 0b0011, 0b0110, 0x123456789)
    return [(2, struct.pack("<IQI", number, 0, 1000) + planes),
            (3, struct.pack("<IIIQQ", number, 30000, 0x11, 100, 0))]


def seeds() -> dict[str, list[bytes]]:
    hello = struct.pack("<QBB24s24sH4Q", 1, 12, 0, b"1.0", b"damon", 2, 0, 4 << 20, 1 << 32, 4096)
    guest = sealed((1, hello), *guest_round(1), *guest_round(2), (4, b"\1\3\0\0\0" + bytes(16)),
                   (5, bytes(32) + b"\1" + bytes(12)))
    return {
        "wire_host": [bytes([policy]) + guest for policy in range(8)],
        "wire_agent": [sealed((128, b""), (129, bytes(28)), (130, bytes(32)), (131, bytes(8)))],
        "config": [CONFIG, CONFIG.decode().encode("utf-16"), CONDITIONS],
        "trace": [TRACE, LACKEY, gzip.compress(TRACE, mtime=0), bz2.compress(TRACE),
                  lzma.compress(TRACE, preset=0), TRACE.decode().encode("utf-16")],
        "state": [(Path(__file__).parents[1] / "data/state-v1.json").read_bytes()],
    }


if __name__ == "__main__":
    for target, inputs in seeds().items():
        folder = Path(sys.argv[1], target)
        folder.mkdir(parents=True, exist_ok=True)
        for index, data in enumerate(inputs):
            (folder / f"seed-{index}").write_bytes(data)
