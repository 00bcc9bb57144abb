"""The guests' disk: Debian's Redis, memcached and nginx, and a file for each guest."""

import random
import re
import shutil
from pathlib import Path
from typing import Iterator

from ...lab.base import LabError, output, unpack
from ...lab.images import PAGE_BYTES, make_disk
from .. import kept
from .load import PAGES_PER_MIB, file_mib
from .mixes import MIXES

# They are unpacked, because installing them would start them on this machine.
PROGRAMS = {  # name in the guest: package, path
    "redis-server": ("redis-tools", "usr/bin/redis-check-rdb"),
    "memcached": ("memcached", "usr/bin/memcached"),
    "nginx": ("nginx", "usr/sbin/nginx"),
}

# Of each page, in files and in the client's values. With the compressor's own that makes a third.
RANDOM_BYTES = 1280
ALL_RANDOM_BYTES = PAGE_BYTES - 8


def pages(name: str, count: int, random_bytes: int = RANDOM_BYTES) -> Iterator[bytes]:
    """Each starts with its number plus 1."""
    dice = random.Random(name)
    for page in range(count):
        yield ((page + 1).to_bytes(8, "little")
               + dice.randbytes(random_bytes)).ljust(PAGE_BYTES, b".")


def disk(mix: str, random_bytes: int = RANDOM_BYTES) -> Path:
    sizes_mib = {role.name: file_mib(role) for role in MIXES[mix]}

    def fill(content: Path) -> None:
        _add_programs(content)
        for name, mib in sizes_mib.items():
            with open(content / name, "wb") as file:
                file.writelines(pages(name, mib * PAGES_PER_MIB, random_bytes))

    return make_disk(f"density-disk-{kept.fingerprint([], (sizes_mib, random_bytes))}", fill)


def _add_programs(content: Path) -> None:
    for folder in "bin", "lib":
        (content / folder).mkdir()
    for name, (package, path) in PROGRAMS.items():
        unpacked = content.with_name(package)
        unpacked.mkdir()
        unpack(package, unpacked)
        libraries = output("ldd", shutil.copy(unpacked / path, content / "bin" / name))
        if missing := re.findall(r"(\S+) => not found", libraries):
            raise LabError(f"{name} lacks {', '.join(missing)}: run ./quickstart install")
        for library in re.findall(r"(/\S+) \(0x", libraries):
            shutil.copy(library, content / "lib")
        shutil.rmtree(unpacked)
