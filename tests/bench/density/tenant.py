"""A guest with its server and its client."""

import socket
import time
import zlib
from pathlib import Path

from ...lab.base import LabError, built
from ...lab.lab import Lab
from .. import agent
from .disk import RANDOM_BYTES
from .load import cached_mib
from .mixes import GUEST_MIB, Role

PORT = "org.ballast.lab.client"

# Debian's kernel would zero each page that it balloons. Nested and emulated, that alone takes the
# whole CPU for minutes, and would rule out every manager that balloons.
CMDLINE = "init_on_alloc=0"

NGINX_CONF = """
    user root; daemon off; master_process off; pid /tmp/nginx.pid; error_log stderr;
    events {}
    http {
        access_log off; sendfile on; keepalive_requests 1000000000; keepalive_timeout 1d;
        client_header_timeout 1d; send_timeout 1d; open_file_cache max=1 inactive=1d;
        client_body_temp_path /tmp; proxy_temp_path /tmp; fastcgi_temp_path /tmp;
        uwsgi_temp_path /tmp; scgi_temp_path /tmp;
        server { listen unix:/tmp/socket; root /www; }
    }"""

# memcached's own threads would visit every item now and then, so that work would depend on time.
SERVERS = {
    "redis": "redis-server --port 0 --unixsocket /tmp/socket --save ''",
    "memcached": "memcached -u root -s /tmp/socket -t 1 -m 256 -M"
                 " -o no_lru_crawler,no_lru_maintainer",
    "files": "nginx -e stderr -c /etc/nginx.conf",
}

# Linux's default, in place of the large one with which a guest fills its cache.
READ_AHEAD_KIB = 128


class Stopped(LabError):
    """A guest cannot finish its work: something in it was killed, or time ran out."""


class Tenant:
    def __init__(self, lab: Lab, role: Role, plan: Path, agent: bool, reporting: bool) -> None:
        self.role = role
        self.paused_s = 0.0  # while it had work
        port = lab.new_folder("client") / "port"
        self.guest = lab.start(
            role.name, wait=False, memory_mib=GUEST_MIB, disk=True, agent=agent, cmdline=CMDLINE,
            autodeflate=True, free_page_reporting=reporting,
            devices_xml=f"<channel type='unix'><source mode='bind' path='{port}'/>"
                        f"<target type='virtio' name='{PORT}'/></channel>",
            files={"bin/client": built("tests/programs/client"), "etc/nginx.conf": NGINX_CONF,
                   "etc/passwd": "root:x:0:0::/:/bin/sh\n", "etc/group": "root:x:0:\n",
                   "etc/plan": plan})
        self._port = socket.socket(socket.AF_UNIX)
        self._port.connect(str(port))
        self._port.settimeout(1)

    def prepare(self, deadline: float, random_bytes: int = RANDOM_BYTES) -> None:
        """Fills its cache and its server."""
        role = self.role
        self.guest.wait_booted().run(f"""
            set -e
            {agent.ENCLOSE}
            mkdir /www; ln -s /data/{role.name} /www/file; ln -s /data/lib /lib64
            dd if=/www/file of=/dev/null bs=1M count={cached_mib(role)}
            echo {READ_AHEAD_KIB} >/sys/block/vda/queue/read_ahead_kb
            LD_LIBRARY_PATH=/data/lib /data/bin/{SERVERS[role.service]} >/tmp/server.log 2>&1 &
            port=$(grep -l {PORT} /sys/class/virtio-ports/*/name | cut -d/ -f5)
            (client {role.service} {zlib.crc32(role.name.encode())} /etc/plan {random_bytes} \
                || echo failed) <>/dev/$port >&0 2>/tmp/client.log &""", timeout_s=300)
        self.play_beat(deadline)

    def play_beat(self, deadline: float) -> None:
        self._port.sendall(b".")
        answer = b""
        while not answer.endswith(b"\n"):
            began = time.monotonic()
            try:
                answer += self._port.recv(64) or b"gone\n"
            except TimeoutError:
                self.paused_s += (time.monotonic() - began) * self.guest.paused()
                if began > deadline:
                    raise Stopped("time ran out") from None
                if self.guest.pulse().oom_kills:
                    break
        if answer == b"gone\n":
            raise Stopped(f"{self.role.name} was killed")
        if answer != b"done\n":
            if self.guest.pulse().oom_kills or self.guest.counters("vmstat")["oom_kill"]:
                raise Stopped(f"a program in {self.role.name} was killed")
            raise LabError(f"{self.role.name}'s client failed:\n{self.guest.run('cat /tmp/*.log')}")
