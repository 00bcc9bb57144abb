"""Debian 12 under systemd: a guest of the flat lab that is, like the box, a hypervisor too.

Its libvirtd has Debian's own settings, so QEMU runs as another user, in its own mount namespace
and scope. It has no AppArmor and no network.
"""

import shlex
from pathlib import Path
from typing import Any

from . import debian_image, images, kernels
from .base import output
from .guest import QUICK_BIOS, Guest, Spec, domain_xml
from .lab import Lab, guest_files

INIT = Path(__file__).with_name("debian-init.sh")
PORTS = "/dev/virtio-ports/org.ballast.lab"
SWAP_BYTES = 1 << 30
PATIENCE_S = 1200

# As in the box: see box.CPU.
CPU = """<cpu mode='maximum'>
           <feature policy='disable' name='erms'/><feature policy='disable' name='la57'/>
         </cpu>"""

# Slow under emulation, and of no use here.
MASKED = """getty.target serial-getty@.service timers.target ldconfig.service
            systemd-hwdb-update.service systemd-journal-catalog-update.service
            systemd-sysusers.service systemd-firstboot.service systemd-logind.service
            systemd-random-seed.service modprobe@.service e2scrub_reap.service
            libvirt-guests.service""".split()

SETTINGS = {
    "etc/fstab": "/dev/vda /data ext2 ro\n/dev/vdc none swap sw\n",
    "etc/hostname": "localhost\n",
    "etc/hosts": "127.0.0.1 localhost\n",
    "etc/systemd/system.conf.d/lab.conf":
        f"[Manager]\nDefaultTimeoutStartSec={PATIENCE_S}\nDefaultDeviceTimeoutSec={PATIENCE_S}\n",
    "etc/dbus-1/system-local.conf": "<busconfig>" + "".join(
        f"<limit name='{limit}_timeout'>{PATIENCE_S * 1000}</limit>"
        for limit in ("auth", "pending_fd", "service_start")) + "</busconfig>",
    "etc/systemd/system/lab.service": f"""
        [Service]
        Environment=HOME=/root LANG=C.UTF-8
        ExecStartPre=udevadm wait {PORTS}.control {PORTS}.pulse {PORTS}.nested
        ExecStart=workload {PORTS}.control {PORTS}.pulse
        """,
}


class Debian:
    """`machine` is the Debian system, and `nested` the shell and jobs of the guest inside it."""

    def __init__(self, lab: Lab, home: list[Path], **nested_options: Any) -> None:
        """`home` is put in /home, and on a seed disk as for cloud-init. See Spec for options."""
        self._folder = lab.new_folder("debian")
        self._spec = Spec(**nested_options)
        kernel = kernels.kernel(self._spec.kernel)
        images.write_initramfs(self._folder / "initramfs", guest_files(self._spec, kernel))
        overlay: dict[str, Path | str]
        overlay = {**SETTINGS, **{f"home/{file.name}": file for file in home},
                   "srv/kernel": kernel.image, "srv/initramfs": self._folder / "initramfs"}
        self.machine = lab.start(
            "debian", wait=False, memory_mib=1280, channel=False, disk=True, domain_xml=CPU,
            devices_xml=self._make_devices(home),
            files={"init": INIT, "masked": "\n".join(MASKED) + "\n",
                   **{f"modules/{m.name}": m for m in kernels.kernel("6.12").modules("kvm")},
                   **{f"overlay/{name}": content for name, content in overlay.items()}})
        self.machine.wait_booted(PATIENCE_S)

    def run(self, script: str, check: bool = True) -> str:
        """As root. The script stops at its first failure."""
        return self.machine.run(f"set -e\n{script}", check, PATIENCE_S)

    def start_nested(self, name: str) -> None:
        """Defines and boots a KVM guest, and relays its control port to `nested`."""
        data = ("<disk type='block'><driver name='qemu' type='raw' cache='none' io='native'/>"
                "<source dev='/dev/vda'/><target dev='vda' bus='virtio'/><readonly/></disk>")
        xml = domain_xml(name, self._spec, Path("/srv"), data if self._spec.disk else "")
        xml = xml.replace("<domain type='qemu'>", "<domain type='kvm'>")
        xml = xml.replace("<kernel>", f"<loader type='rom'>{QUICK_BIOS}</loader><kernel>")
        self.nested = Guest(self.machine.domain, self._spec, self._folder, self.machine.pid)
        self.run(f"""chown libvirt-qemu /srv
                     echo {shlex.quote(xml)} >/srv/domain.xml
                     virsh 'define /srv/domain.xml; start {name}'
                     socat UNIX-CONNECT:/srv/control {PORTS}.nested >/dev/null 2>&1 &""")
        self.nested.name = name
        (self._folder / "console").write_text(f"/srv/console in {self.machine.name}")
        self.nested.wait_booted(PATIENCE_S)

    def _make_devices(self, files: list[Path]) -> str:
        root, swap, seed, content = (self._folder / n for n in ("root", "swap", "seed", "content"))
        content.mkdir()
        output("cp", *files, content)
        output("mke2fs", "-q", "-L", "cidata", "-d", content, seed, "16M")
        output("cp", "--sparse=always", debian_image.root_disk(), root)
        with open(swap, "wb") as file:
            file.truncate(SWAP_BYTES)
        xml = f"""<channel type='unix'>
                    <source mode='bind' path='{self._folder}/control'/>
                    <target type='virtio' name='org.ballast.lab.nested'/>
                  </channel>"""
        for disk, device in (root, "vdb"), (swap, "vdc"), (seed, "vdd"):
            disk.chmod(0o666)  # for libvirtd's user; nobody else can enter the lab's folder
            xml += (f"<disk type='file'><driver name='qemu' type='raw' cache='unsafe'/>"
                    f"<source file='{disk}'/><target dev='{device}' bus='virtio'/></disk>")
        return xml
