"""A private libvirtd and its guests.

Outside the box ("flat") it is an unprivileged session daemon with emulated guests; a root runner
starts it as `nobody`. Inside the box it is the system daemon, and guests use KVM.
"""

import os
import pwd
import shutil
import socket
import subprocess
import uuid
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Callable, Sequence
from xml.etree import ElementTree

import libvirt

from . import images, kernels
from .base import BUILD, CACHE, IN_BOX, TIMEOUT_S, LabError, built, expect, program, wait_until
from .daemon import Daemon
from .guest import Guest, Spec, domain_xml
from .scratch import Scratch

GUEST_INIT = Path(__file__).with_name("guest-init.sh")
BOX_DATA_DISK = "/dev/vda"

# Errors arrive as exceptions; by default libvirt prints them as well.
libvirt.registerErrorHandler(lambda _context, _error: None, None)


class Lab:
    """Use it in a `with` statement, or through the fixture `lab`."""

    def __init__(self, system: bool = IN_BOX) -> None:
        """In the box, a second lab cannot be the `system` one too."""
        self.guests: list[Guest] = []
        self._system = system
        self._user = pwd.getpwnam("nobody") if os.geteuid() == 0 and not system else None
        self._count = 0
        with ExitStack() as cleanup:
            self._scratch = Scratch()
            cleanup.callback(self._scratch.close)
            self.folder = self._own(self._scratch.path)
            self._configure()
            self.start_libvirtd()
            cleanup.callback(self._shut_down)
            self._cleanup = cleanup.pop_all()

    def __enter__(self) -> "Lab":
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def start(self, name: str, wait: bool = True, **options: Any) -> Guest:
        """Boots a transient guest; see Spec for the options."""
        spec = Spec(**options)
        folder = self.new_folder("guest")
        kernel = kernels.kernel(spec.kernel)
        self.publish(kernel.image, folder / "kernel")
        images.write_initramfs(folder / "initramfs", guest_files(spec, kernel))
        disk = self._disk_xml() if spec.disk else ""
        domain = self.connection.createXML(domain_xml(name, spec, folder, disk))
        if IN_BOX:  # There a file costs memory. QEMU has mapped this one, so it must not shrink.
            (folder / "initramfs").unlink()
            (folder / "initramfs").write_bytes(b"\0")
        guest = Guest(domain, spec, folder, self._pid(name))
        self.guests.append(guest)
        return guest.wait_booted() if wait else guest

    def start_many(self, names: Sequence[str], **options: Any) -> list[Guest]:
        guests = [self.start(name, wait=False, **options) for name in names]
        return [guest.wait_booted() for guest in guests]

    def adopt(self, guest: Guest, folder: Path | None = None) -> None:
        """Takes up a guest that has been restored, restarted or migrated here, in a new QEMU."""
        guest.domain = self.connection.lookupByName(guest.name)
        guest.reconnect(folder or guest.folder, self._pid(guest.name))
        if guest not in self.guests:
            self.guests.append(guest)

    def destroy(self, guest: Guest) -> None:
        self.guests.remove(guest)
        guest.close()
        with suppress(libvirt.libvirtError):  # a test may have ended it already
            guest.domain.destroy()

    def start_daemon(self, config: str | None = None, dry_run: bool = False,
                     echo: Callable[[str], None] | None = print) -> Daemon:
        """Starts ballastd, with `config` as the text of its config file."""
        daemon = Daemon(self, config, dry_run, echo)
        self._cleanup.callback(lambda: expect(not daemon.find("violates a planner invariant"),
                                              "ballastd logged a violated planner invariant"))
        self._cleanup.callback(daemon.kill)
        return daemon

    def spawn(self, command: Sequence[str | Path], env: dict[str, str] | None = None,
              **options: Any) -> "subprocess.Popen[str]":
        """Starts a program as libvirtd's user, with its environment. See `install`."""
        if self._user:
            options.update(user=self._user.pw_uid, group=self._user.pw_gid, extra_groups=[])
        process = subprocess.Popen(command, env={**self.env, **(env or {})}, cwd=self.folder,
                                   text=True, **options)
        self._scratch.adopt(process.pid)
        return process

    def finish(self, process: "subprocess.Popen[str]") -> "subprocess.CompletedProcess[str]":
        """Waits for a program from `spawn` to end."""
        out, errors = process.communicate(timeout=TIMEOUT_S)
        self._scratch.disown(process.pid)
        return subprocess.CompletedProcess(process.args, process.returncode, out, errors)

    def install(self, name: str) -> Path:
        """A copy of a program in the build folder, where libvirtd's user can run it."""
        copy = self.folder / Path(name).name
        if not copy.exists():
            shutil.copyfile(built(name), copy)
            copy.chmod(0o755)
        return copy

    def publish(self, source: Path, target: Path) -> None:
        """Makes a cached file readable for libvirtd's user, who may not enter the cache."""
        if not self._user:
            target.symlink_to(source)
            return
        try:
            os.link(source, target)
        except OSError:
            shutil.copyfile(source, target)
        target.chmod(0o644)

    def new_folder(self, prefix: str) -> Path:
        self._count += 1
        return self._mkdir(self.folder / f"{prefix}{self._count}")

    def start_libvirtd(self) -> None:
        """Also after stop_libvirtd; the guests run on meanwhile."""
        log = self.folder / "libvirtd.log"
        with open(log, "a") as file:
            self._libvirtd = self.spawn(
                [program("libvirtd"), "--config", self.folder / "libvirtd.conf"],
                {"PATH": str(self.folder / "bin"), "LIBVIRT_DRIVER_DIR": str(self.folder / "bin")},
                stdin=subprocess.DEVNULL, stdout=file, stderr=file, start_new_session=True)

        def listening() -> bool:
            if self._libvirtd.poll() is not None:
                raise LabError(f"libvirtd did not start:\n{log.read_text()}")
            with socket.socket(socket.AF_UNIX) as probe:
                return probe.connect_ex(str(self._socket)) == 0

        wait_until(listening, "libvirtd", every_s=0.1)
        self.connection: libvirt.virConnect = libvirt.open(self.uri)
        for guest in self.guests:
            guest.domain = self.connection.lookupByName(guest.name)

    def stop_libvirtd(self) -> None:
        with suppress(libvirt.libvirtError):
            self.connection.close()
        self._libvirtd.kill()
        self._libvirtd.wait()

    def _configure(self) -> None:
        self.env = {"PATH": os.environ["PATH"], "HOME": str(self.folder), "LANG": "C.UTF-8",
                    "LIBVIRT_AUTOSTART": "0"}  # or a client would replace a stopped libvirtd
        # The filter spares each guest's start some 300 monitor commands about CPU flags.
        qemu_conf = ('stdio_handler = "file"\nsecurity_driver = "none"\n'
                     'capability_filters = ["cpu-unavailable-features"]\n')
        if self._system:
            run, config, cache = Path("/run"), Path("/etc"), Path("/var/cache")
            self.pid_folder = run / "libvirt/qemu"
            qemu_conf += ('namespaces = []\nuser = "root"\ngroup = "root"\ndynamic_ownership = 0\n'
                          'cgroup_controllers = ["cpu", "cpuacct", "memory"]\n')
        else:
            run, config, cache = (self._mkdir(self.folder / n) for n in ("run", "config", "cache"))
            self.pid_folder = run / "libvirt/qemu/run"
            self.env.update(XDG_RUNTIME_DIR=str(run), XDG_CONFIG_HOME=str(config),
                            XDG_CACHE_HOME=str(cache))
        self._socket = run / "libvirt/libvirt-sock"
        self.uri = f"qemu+unix:///{'system' if self._system else 'session'}?socket={self._socket}"
        (self._mkdir(config / "libvirt") / "qemu.conf").write_text(qemu_conf)
        (self.folder / "libvirtd.conf").write_text(  # a guest migrates only to another UUID
            f'auth_unix_rw = "none"\nauth_unix_ro = "none"\nhost_uuid = "{uuid.uuid4()}"\n')

        # libvirtd would load every driver and probe every emulator that it finds.
        tools = self._mkdir(self.folder / "bin")
        for driver in Path("/usr/lib").glob("*/libvirt/connection-driver/libvirt_driver_qemu.so"):
            (tools / driver.name).symlink_to(driver)

        # Even one probe takes long in the box. libvirtd checks that an old result still holds.
        self._probes = self._mkdir(cache / "libvirt/qemu" / ("" if self._system else "cache")
                                   / "capabilities")
        self._kept_probes = CACHE / ("probes-flat" if not IN_BOX else
                                     "probes-box" if self._system else "probes-box-session")
        for probe in self._kept_probes.glob("*.xml"):
            self._own(shutil.copyfile(probe, self._probes / probe.name))

    def _shut_down(self) -> None:
        if self._libvirtd.poll() is not None:
            print(f"libvirtd ended with {self._libvirtd.returncode}:",
                  (self.folder / "libvirtd.log").read_text()[-2000:])
        for guest in list(self.guests):
            if IN_BOX:  # nothing there outlives the box, and a tidy end is slow
                guest.close()
            else:
                self.destroy(guest)
        self.stop_libvirtd()
        self._kept_probes.mkdir(parents=True, exist_ok=True)
        for probe in self._probes.glob("*.xml"):
            kept = self._kept_probes / probe.name
            if not kept.exists() or kept.read_bytes() != probe.read_bytes():
                shutil.copyfile(probe, kept.with_name(self.folder.name)).rename(kept)

    def _disk_xml(self) -> str:
        if IN_BOX:  # uncached, or the guests' reads would compete for the hypervisor's memory
            kind, driver, source = "block", "cache='none' io='native'", f"dev='{BOX_DATA_DISK}'"
        else:
            image = self.folder / "disk.img"
            if not image.exists():
                self.publish(images.data_disk(), image)
            kind, driver, source = "file", "", f"file='{image}'"
        return (f"<disk type='{kind}'><driver name='qemu' type='raw' {driver}/><source {source}/>"
                "<target dev='vda' bus='virtio'/><readonly/></disk>")

    def _pid(self, name: str) -> int:
        """libvirt escapes some names in the pid file's name, but not in that of the status."""
        return int(ElementTree.parse(self.pid_folder / f"{name}.xml").getroot().attrib["pid"])

    def _own(self, path: Path) -> Path:
        if self._user:
            os.chown(path, self._user.pw_uid, self._user.pw_gid)
        return path

    def _mkdir(self, path: Path) -> Path:
        if not path.exists():
            self._mkdir(path.parent)
            path.mkdir()
            self._own(path)
        return path


def guest_files(spec: Spec, kernel: kernels.Kernel) -> dict[str, Path | str]:
    files: dict[str, Path | str] = {"init": GUEST_INIT, "bin/busybox": program("busybox"),
                                    "bin/workload": built("tests/programs/workload")}
    if spec.agent or (BUILD / "ballast-agent").exists():
        files["bin/ballast-agent"] = built("ballast-agent")
    for module in kernel.modules("guest-disk" if spec.disk else "guest"):
        files[f"modules/{module.name}"] = module
    return files | spec.files
