"""A root disk with Debian 12, systemd and libvirt, from this machine's own apt sources.

`python3 -m tests.lab.debian_image` fills the cache ahead of time.
"""

import shutil
import sys
import zlib
from pathlib import Path

from .base import cached, output, program

# The machine has no network, so the last two lines are what Ballast's packages depend on.
PACKAGES = """systemd-sysv udev dbus sudo socat libvirt-daemon-system libvirt-clients
              qemu-system-x86 systemd-oomd kmod
              libcap-ng0 libinih1 libjansson4 libmicrohttpd12 libncursesw6 libglib2.0-0
              libarchive13 libzstd1""".split()

# libvirtd would probe the second emulator, which takes long under emulation.
LEFT_OUT = ["/usr/share/doc/*", "/usr/share/locale/*", "/usr/bin/qemu-system-i386"]


def _bootstrap(folder: Path) -> None:
    print("lab: bootstrapping Debian 12, once (about 2 minutes)", file=sys.stderr, flush=True)
    apt = Path("/etc/apt")
    sources = [*apt.glob("sources.list"), *apt.glob("sources.list.d/*.list"),
               *apt.glob("sources.list.d/*.sources")]
    proxies = output("apt-config", "dump", "--no-empty", "Acquire::http", "Acquire::https")
    (folder / "apt.conf").write_text(proxies)
    output(program("mmdebstrap"), "--variant=apt", f"--include={','.join(PACKAGES)}",
           f"--aptopt={folder}/apt.conf", "--dpkgopt=force-unsafe-io",
           *(f"--dpkgopt=path-exclude={pattern}" for pattern in LEFT_OUT),
           '--customize-hook=rm "$1"/etc/apt/apt.conf.d/99mmdebstrap',
           "bookworm", folder / "root.tar", *sources)
    output(program("fakeroot"), "sh", "-ec",
           "mkdir root; tar -xf root.tar --numeric-owner -C root --exclude='./dev/*';"
           "mke2fs -q -t ext4 -O ^has_journal,^metadata_csum -d root disk.img 1G", cwd=folder)
    shutil.rmtree(folder / "root")
    for name in "root.tar", "apt.conf":
        (folder / name).unlink()


def root_disk() -> Path:
    recipe = zlib.crc32(" ".join(PACKAGES + LEFT_OUT).encode())
    return cached(f"debian-{recipe:08x}", _bootstrap) / "disk.img"


if __name__ == "__main__":
    print(root_disk())
