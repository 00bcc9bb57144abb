"""Guest kernels: Debian's, unpacked but never installed, and one built with idle page tracking.

`python3 -m tests.lab.kernels [NAME...]` fills the cache ahead of time.
"""

import lzma
import os
import re
import shutil
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Callable

from .base import LabError, cached, output, unpack

PAGE_IDLE_CONFIG = Path(__file__).with_name("page-idle.config")

MODULES = {
    "guest": ["virtio_pci", "virtio_balloon", "virtio_console"],
    "guest-disk": ["virtio_pci", "virtio_balloon", "virtio_console", "virtio_blk", "ext4"],
    "box": ["virtio_pci", "virtio_console", "virtio_blk", "9pnet_virtio", "9p", "kvm_amd"],
    "balloon": ["virtio_balloon"],
    "virtio-mem": ["virtio_mem"],
    "9p": ["9pnet_virtio", "9p"],
    "zram": ["zram"],
    "lz4": ["crypto-lz4"],
    "ext4": ["ext4"],
    "kvm": ["kvm_amd"],
}

# Boot work that is slow under emulation and has nothing to do with memory.
# The worst is the early scan of all PCI buses: up to 6 s in a nested guest.
SKIPPED_INITCALLS = ("jent_mod_init,i8042_init,inet6_init,tracer_init_tracefs,trace_eval_init,"
                     "btf_module_init,init_kprobe_trace,bpf_tcp_ca_kfunc_init,slab_sysfs_init")

# QEMU 7.2 can leave garbage in the flags after CMPXCHG16B, and an interrupt just then panics Linux.
NO_CMPXCHG16B = "clearcpuid=141"
FAST_BOOT = ("console=ttyS0 quiet mitigations=off no_timer_check cryptomgr.notests pci=noearly "
             f"lsm=capability 8250.nr_uarts=1 initcall_blacklist={SKIPPED_INITCALLS} "
             + NO_CMPXCHG16B)


@dataclass(frozen=True)
class Kernel:
    folder: Path

    @property
    def image(self) -> Path:
        return self.folder / "vmlinuz"

    def modules(self, purpose: str) -> list[Path]:
        """The uncompressed modules of an entry in MODULES. Their names sort in load order."""
        folder = cached(f"{self.folder.name}-{purpose}", partial(self._copy_modules, purpose))
        return sorted(folder.iterdir())

    def _copy_modules(self, purpose: str, folder: Path) -> None:
        for release in self.folder.glob("lib/modules/*"):
            listing = output("modprobe", "-C", "/dev/null", "-d", self.folder, "-S", release.name,
                             "--show-depends", "-a", *MODULES[purpose])
            for index, name in enumerate(dict.fromkeys(re.findall(r"insmod (\S+)", listing))):
                module = Path(name)
                data = module.read_bytes()
                copy = folder / f"{purpose}-{index:02}-{module.name.removesuffix('.xz')}"
                copy.write_bytes(lzma.decompress(data) if module.suffix == ".xz" else data)


def _fetch_debian(meta_package: str, folder: Path) -> None:
    target = re.search(r"Depends: (linux-image-\S+)", output("apt-cache", "depends", meta_package))
    if not target:
        raise LabError(f"{meta_package} names no kernel: run apt-get update")
    unpack(target[1], folder)
    if not (folder / "lib").exists():
        (folder / "lib").symlink_to("usr/lib")
    image, = folder.glob("boot/vmlinuz-*")
    output("depmod", "-b", folder, image.name.removeprefix("vmlinuz-"))
    image.rename(folder / "vmlinuz")


def _build_page_idle(folder: Path) -> None:
    unpack("linux-source-6.12", folder)
    print("lab: building a kernel with idle page tracking, once (about 8 minutes)",
          file=sys.stderr, flush=True)
    output("tar", "-xf", "usr/src/linux-source-6.12.tar.xz", cwd=folder)
    tree = folder / "linux-source-6.12"
    shutil.copy(PAGE_IDLE_CONFIG, tree / "kernel/configs/lab.config")
    for target in "tinyconfig", "lab.config", "bzImage":
        output("make", f"-j{os.cpu_count()}", target, cwd=tree)
    (tree / "arch/x86/boot/bzImage").rename(folder / "vmlinuz")
    (tree / ".config").rename(folder / "config")
    shutil.rmtree(tree)
    shutil.rmtree(folder / "usr")


MAKERS: dict[str, Callable[[Path], None]] = {
    "6.12": partial(_fetch_debian, "linux-image-6.12-amd64"),
    "6.1": partial(_fetch_debian, "linux-image-amd64"),
    "page-idle": _build_page_idle,
}


def kernel(name: str) -> Kernel:
    if name not in MAKERS:
        raise LabError(f"no kernel '{name}': choose from {', '.join(MAKERS)}")
    return Kernel(cached(f"kernel-{name}", MAKERS[name]))


if __name__ == "__main__":
    for wanted in sys.argv[1:] or MAKERS:
        print(kernel(wanted).image)
