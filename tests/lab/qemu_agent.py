"""Debian's qemu-guest-agent in a lab guest."""

import re
from pathlib import Path
from typing import Any

from .base import cached, output, unpack, wait_until
from .guest import Guest
from .lab import Lab

PORT = "org.qemu.guest_agent.0"
CHANNEL_XML = f"<channel type='unix'><target type='virtio' name='{PORT}'/></channel>"


def get_program() -> Path:
    """Downloads the package on first use, so call it outside the box first."""
    package = cached("qemu-guest-agent", lambda directory: unpack("qemu-guest-agent", directory))
    return package / "usr/sbin/qemu-ga"


def start_guest_with_qemu_agent(lab: Lab, name: str, **options: Any) -> Guest:
    """The guest has the data disk, so that there is a file system to freeze."""
    libraries = re.findall(r"(/\S+) \(0x", output("ldd", get_program()))
    files = {"bin/qemu-ga": get_program(), **{path[1:]: Path(path) for path in libraries}}
    guest = lab.start(name, disk=True, files=files, devices_xml=CHANNEL_XML, **options)
    guest.run(f"port=$(grep -l {PORT} /sys/class/virtio-ports/*/name | cut -d/ -f5);"
              "qemu-ga --statedir /run --pidfile /run/qga.pid --path /dev/$port >/dev/null 2>&1 &")
    wait_until(lambda: f"name='{PORT}' state='connected'" in guest.domain.XMLDesc(),
               "qemu-guest-agent to connect")
    return guest
