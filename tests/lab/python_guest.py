"""Guests that run Python scripts as they would over ssh. A virtio port stands in for sshd."""

import functools
import re
import sys
from pathlib import Path
from typing import Any

from .base import output
from .guest import Guest
from .lab import Lab
from .squeeze import spare_disk

PORT = "org.ballast.lab.python"
PYTHON = "/usr/bin/python3"

# Prints each file that the script's imports need: its place in the guest, and its source.
LIST_MODULES = """
import py_compile, runpy, sys
runpy.run_path(sys.argv[1])
for module in list(sys.modules.values()):
    file = getattr(module, "__file__", None) or ""
    if file.endswith(".py"):
        print(file + "c", py_compile.compile(file, sys.argv[2] + file + "c"))
    elif file.endswith(".so"):
        print(file, file)
"""

# Takes a script's length and text, and sends back its output and then its exit status.
SERVER = f"""#!/bin/sh
port=/dev/$(grep -l {PORT} /sys/class/virtio-ports/*/name | cut -d/ -f5)
while sleep 0.2; do
    if read -r length; then
        head -c "$length" | {PYTHON} -S - 2>&1
        echo "exit $?"
    fi
done <>"$port" >&0
"""

SSH = f"""#!{sys.executable}
import os, socket, sys
port = socket.socket(socket.AF_UNIX)
port.connect(os.path.join(os.path.dirname(__file__), sys.argv[sys.argv.index("--") + 1]))
script = sys.stdin.buffer.read()
port.sendall(b"%d\\n" % len(script) + script)
for line in port.makefile():
    if line.startswith("exit "):
        sys.exit(int(line[5:]))
    print(line, end="", flush=True)
sys.exit(255)
"""


class PythonGuests:
    """Put `folder` first on the PATH: its `ssh` reaches each guest by name."""

    def __init__(self, lab: Lab, script: Path) -> None:
        """The guests get the modules that `script` imports."""
        self._lab = lab
        self._script = script
        self.folder = lab.new_folder("ssh")
        (self.folder / "ssh").write_text(SSH)
        (self.folder / "ssh").chmod(0o755)

    def start(self, names: list[str], disk_mib: int = 0, **options: Any) -> list[Guest]:
        """With `disk_mib`, each has an empty disk at /var/tmp."""
        guests = [self._lab.start(
            name, wait=False, disk=bool(disk_mib), files=self._files, **options,
            devices_xml=(spare_disk(self._lab, disk_mib) if disk_mib else "")
            + f"<channel type='unix'><source mode='bind' path='{self.folder}/{name}'/>"
              f"<target type='virtio' name='{PORT}'/></channel>") for name in names]
        for guest in guests:
            guest.wait_booted().run("mkdir -p /var/tmp; python-server >/dev/null 2>&1 &")
            if disk_mib:
                guest.run("mke2fs -b 4096 -i 1048576 /dev/vdb && mount -t ext2 /dev/vdb /var/tmp")
        return guests

    @functools.cached_property
    def _files(self) -> dict[str, Path | str]:
        listing = output(PYTHON, "-I", "-S", "-c", LIST_MODULES, self._script,
                         self._lab.new_folder("modules"))
        files = {PYTHON: PYTHON} | {place: source for place, source
                                    in map(str.split, listing.splitlines())}
        libraries = output("ldd", *(name for name in files if not name.endswith(".pyc")))
        files |= {path: path for path in re.findall(r"(/\S+) \(0x", libraries)}
        return {"bin/python-server": SERVER,
                **{place[1:]: Path(source) for place, source in files.items()}}
