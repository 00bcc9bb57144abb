"""What every part of the lab needs: its folders, its cache, and waiting."""

import fcntl
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Callable, TypeVar

T = TypeVar("T")

SOURCE = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("BALLAST_BUILD", SOURCE / "build")).resolve()
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").resolve() / "ballast-lab"
TRACES = Path(os.environ.get("BALLAST_SRCDIR", SOURCE)).parent / "shared" / "traces"
IN_BOX = "BALLAST_IN_BOX" in os.environ

# The default timeout of every wait. It only ends a test that has failed, so it is several times
# what the slowest wait takes on a busy machine.
TIMEOUT_S = 300

# An ordinary user's PATH lacks libvirtd, modprobe and mke2fs.
os.environ["PATH"] = os.environ.get("PATH", "/usr/bin") + ":/usr/sbin:/sbin"


class LabError(Exception):
    """The lab, or something in it, did not do what was asked."""


def expect(holds: object, otherwise: str) -> None:
    if not holds:
        raise LabError(otherwise)


def built(name: str) -> Path:
    """A program in the build folder."""
    path = BUILD / name
    if not path.exists():
        raise LabError(f"{path} is missing: run make, or set BALLAST_BUILD to the build folder")
    return path


def program(name: str) -> Path:
    """An installed program."""
    path = shutil.which(name)
    if not path:
        raise LabError(f"{name} is missing: ./quickstart test installs what the lab needs")
    return Path(path)


def cached(name: str, make: Callable[[Path], None]) -> Path:
    """The cache's folder `name`. The first caller has `make` fill it while the others wait."""
    folder = CACHE / name
    if folder.exists():
        return folder
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(CACHE / f".{name}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            partial = CACHE / f".{name}.partial"
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir()
            make(partial)
            partial.rename(folder)
    return folder


def output(*command: str | Path, cwd: Path | None = None) -> str:
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    if done.returncode:
        raise LabError(f"{' '.join(map(str, command))} failed:\n{done.stderr[-2000:]}")
    return done.stdout


def unpack(package: str, folder: Path) -> None:
    """The files of a Debian package, which is not installed."""
    print(f"lab: downloading {package}", file=sys.stderr, flush=True)
    output("apt-get", "download", package, cwd=folder)
    deb, = folder.glob("*.deb")
    output("dpkg-deb", "-x", deb, folder)
    deb.unlink()


def wait_until(condition: Callable[[], T | None], what: str, timeout_s: float = TIMEOUT_S,
               every_s: float = 0.5 if IN_BOX else 0.1) -> T:
    """Polls until `condition` returns something true, and returns that."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise LabError(f"waited {timeout_s:g} s in vain for {what}")
        time.sleep(every_s)
    return result


def counters(text: str) -> dict[str, int]:
    """The numeric lines of /proc/meminfo, /proc/vmstat or /proc/PID/status."""
    rows = (line.split() for line in text.splitlines())
    return {row[0].rstrip(":"): int(row[1]) for row in rows if row[1:] and row[1].isdigit()}


def host_counters(name: str) -> dict[str, int]:
    """`counters` of the hypervisor's /proc/NAME."""
    return counters(Path("/proc", name).read_text())
