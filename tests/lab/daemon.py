"""ballastd and ballastctl, pointed at a lab."""

import json
import re
import signal
import subprocess
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any, Callable

from .base import TIMEOUT_S, LabError, wait_until

if TYPE_CHECKING:
    from .lab import Lab

# ballastctl's default of 10 s is too short for a starved or swapping host.
CTL_TIMEOUT_OPTION = "--timeout=120s"
CTL_COMMANDS_WITH_TIMEOUT = {"candidates", "doctor", "explain", "fit", "hold", "log", "release",
                             "reload", "set", "status", "unset"}


class Daemon:
    """Made by Lab.start_daemon. Its folders and its log last across `stop` and `start`."""

    def __init__(self, lab: "Lab", config: str | None, dry_run: bool,
                 echo: Callable[[str], None] | None) -> None:
        self.log: list[str] = []
        self.run_folder = lab.new_folder("daemon-run")
        self.state_folder = lab.new_folder("daemon-state")
        self.config_file = lab.new_folder("daemon-config") / "ballast.conf"
        self._lab = lab
        self._echo = echo
        self._env = {"RUNTIME_DIRECTORY": str(self.run_folder),
                     "STATE_DIRECTORY": str(self.state_folder)}
        self._arguments = ["--connect", lab.uri] + ["--dry-run"] * dry_run
        if config is not None:
            self.config_file.write_text(config)
            self._arguments += ["--config", str(self.config_file)]
        self.start()

    def start(self, read_log: bool = True) -> None:
        self.process = self._lab.spawn([self._lab.install("ballastd"), *self._arguments], self._env,
                                       stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        self._reader = threading.Thread(target=self._read_log, daemon=True)
        if read_log:
            self.read_log()

    def read_log(self) -> None:
        """Until this, nobody reads the daemon's output."""
        self._reader.start()

    def stop(self, how: signal.Signals = signal.SIGTERM, timeout_s: float = TIMEOUT_S) -> int:
        """Returns the exit status."""
        self.process.send_signal(how)
        status = self.process.wait(timeout_s)
        if self._reader.ident is None:
            self.read_log()
        self._reader.join()
        return status

    def kill(self) -> None:
        self.stop(signal.SIGKILL)

    def run_another(self, *arguments: str) -> "subprocess.CompletedProcess[str]":
        """A second ballastd with the same folders, such as `--release`, to its end."""
        process = self._lab.spawn([self._lab.install("ballastd"), *self._arguments, *arguments],
                                  self._env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        return self._lab.finish(process)

    def find(self, pattern: str, since: int = 0) -> list[re.Match[str]]:
        """Matches in the log. For `since`, take len(daemon.log) at some earlier time."""
        return [match for line in self.log[since:] if (match := re.search(pattern, line))]

    def wait_for(self, pattern: str, timeout_s: float = TIMEOUT_S, since: int = 0) -> re.Match[str]:
        def found() -> list[re.Match[str]]:
            ended = not self._reader.is_alive()
            matches = self.find(pattern, since)
            if ended and not matches:
                raise LabError(f"ballastd ended with {self.process.wait()} before it logged "
                               f"'{pattern}':\n" + "\n".join(self.log[-20:]))
            return matches

        return wait_until(found, f"ballastd to log '{pattern}'", timeout_s)[0]

    def ctl(self, *arguments: str, check: bool = True) -> "subprocess.CompletedProcess[str]":
        """A --timeout among `arguments` overrides CTL_TIMEOUT_OPTION."""
        command: list[str | Path] = [self._lab.install("ballastctl"), *arguments]
        if arguments[0] in CTL_COMMANDS_WITH_TIMEOUT:
            command.insert(2, CTL_TIMEOUT_OPTION)
        process = self._lab.spawn(command, self._env,
                                  stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        done = self._lab.finish(process)
        if check and done.returncode:
            raise LabError(f"ballastctl {' '.join(arguments)}: {done.stderr}"
                           "ballastd's last lines:\n" + "\n".join(self.log[-5:]))
        return done

    def status(self) -> Any:
        """`ballastctl status --json`, parsed. Waits for a daemon that is still starting."""
        def answer() -> str | None:
            done = self.ctl("status", "--json", check=self.process.poll() is not None)
            return None if done.returncode else done.stdout

        return json.loads(wait_until(answer, "ballastd to answer"))

    def recording(self) -> bytes:
        """The parts of its recording, joined. Whole once the daemon has stopped."""
        return b"".join(map(Path.read_bytes, sorted(self.state_folder.glob("recording/*.rec"))))

    def _read_log(self) -> None:
        assert self.process.stdout
        with self.process.stdout as lines:
            for line in lines:
                self.log.append(line.rstrip("\n"))
                if self._echo:
                    self._echo(self.log[-1])
